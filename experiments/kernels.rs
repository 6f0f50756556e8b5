//! The inner loops, each beside the plain way of doing the same: `cargo bench`.
//!
//! They are private to the crate, so their source files are compiled in here.
#![allow(unused, missing_docs)]

#[path = "../src/column/mod.rs"]
mod column;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/query/mod.rs"]
mod query;
#[path = "../src/join/select.rs"]
mod select;
#[path = "../src/join/sorted.rs"]
mod sorted;

use divan::Bencher;
use select::Interval;
use sorted::Sorted;

const SIZES: [usize; 2] = [30_000, 1_000_000];
const PROBES: usize = 4096;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    divan::main();
}

fn keys(count: usize) -> Vec<i64> {
    let mut random = fastrand::Rng::with_seed(count as u64);
    (0..count).map(|_| random.i64(0..1 << 32)).collect()
}

#[divan::bench(args = SIZES, sample_count = 20)]
fn sort_by_radix(bencher: Bencher, count: usize) {
    let keys = keys(count);
    bencher.counter(count).bench(|| Sorted::new(vec![0; count], 1, &keys, false));
}

#[divan::bench(args = SIZES, sample_count = 20)]
fn sort_by_comparison(bencher: Bencher, count: usize) {
    let keys = keys(count);
    bencher.counter(count).bench(|| {
        let mut rows: Vec<(i64, u32)> = keys.iter().copied().zip(0..).collect();
        rows.sort_unstable_by_key(|row| row.0);
        rows
    });
}

fn probes() -> Vec<i64> {
    (0..PROBES).map(|_| fastrand::i64(0..1 << 32)).collect()
}

#[divan::bench(args = SIZES)]
fn probe_by_directory(bencher: Bencher, count: usize) {
    let sorted = Sorted::new(vec![0; count], 1, &keys(count), false);
    bencher
        .counter(PROBES)
        .with_inputs(probes)
        .bench_refs(|probes| sorted.ends(probes.iter().map(|&probe| (0, probe))));
}

#[divan::bench(args = SIZES)]
fn probe_by_binary_search(bencher: Bencher, count: usize) {
    let sorted = Sorted::new(vec![0; count], 1, &keys(count), false).keys;
    let search = |probes: &mut Vec<i64>| {
        probes.iter().map(|probe| sorted.partition_point(|key| key <= probe)).collect::<Vec<_>>()
    };
    bencher.counter(PROBES).with_inputs(probes).bench_refs(search);
}

#[divan::bench(args = [true, false])]
fn filter_with_vectors(bencher: Bencher, has_vectors: bool) {
    let (keys, mut out) = (keys(PROBES), vec![0; PROBES]);
    let (filter, interval) = (
        if has_vectors { select::select } else { select::select_portable },
        Interval::of(query::Operator::Less, 1 << 31),
    );
    bencher
        .counter(PROBES)
        .bench_local(|| interval.map(|interval| filter(&keys, interval, 0, divan::black_box(&mut out))));
}

#[divan::bench(args = SIZES, sample_count = 20)]
fn number_keys(bencher: Bencher, count: usize) {
    let keys = keys(count);
    bencher.counter(count).bench(|| column::Numbering::default().insert(&[&keys], count));
}
