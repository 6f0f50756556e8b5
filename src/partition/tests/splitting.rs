//! Tests of splitters, and of the ranked axes that are made of them.

use super::*;

/// Returns an integer with many ties, which is sometimes at an end of its type's range.
fn skewed_integer(random: &mut Rng, spread: i64) -> i64 {
    match random.u8(..16) {
        0 => i64::MIN,
        1 => i64::MAX,
        2..6 => random.i64(0..2),
        _ => random.i64(-spread..spread),
    }
}

/// Returns rows and their sort keys. Even seeds have one ascending integer key, to exercise the fast look-up of
/// integers.
fn rows_to_split(seed: u64, random: &mut Rng) -> (Batch, Vec<SortKey>) {
    let (mut batch, mut keys) = (Batch::new(300), Vec::new());
    let is_plain = seed.is_multiple_of(2);
    for column in (0..if is_plain { 1 } else { random.u32(..3) }).map(ColumnId) {
        let spread = random.i64(1..200);
        let integers: Vec<i64> = (0..batch.rows).map(|_| skewed_integer(random, spread)).collect();
        let values = match if is_plain { 0 } else { random.u8(..3) } {
            0 => Values::Int(integers),
            1 => Values::Float(integers.iter().map(|&integer| integer as f64 / 2.0).collect()),
            _ => Values::Text(integers.iter().map(|integer| format!("a long prefix {integer}")).collect()),
        };
        let null_share = if is_plain { 0.0 } else { [0.0, 0.01, 0.3][random.usize(..3)] };
        let valid = (0..batch.rows).map(|_| random.f64() >= null_share).collect();
        batch.set(
            column,
            if null_share == 0.0 { Column { values, valid: None } } else { Column::with_valid(values, valid) },
        );
        keys.push(SortKey { column, descending: !is_plain && random.bool(), nulls_first: random.bool() });
    }
    (batch, keys)
}

#[test]
fn splitters_agree_with_a_plain_ranking() {
    let mut heavy_hitters = 0;
    for seed in 0..400 {
        let mut random = Rng::with_seed(seed);
        let (rows, keys) = rows_to_split(seed, &mut random);
        let (sample, wanted) = (rows.slice(0..[1, 2, 10, 100, 300][random.usize(..5)]), random.usize(3..40));
        let sent = bincode::serialize(&Splitters::new(&sample, keys.clone(), wanted)).unwrap();
        let splitters: Splitters = bincode::deserialize(&sent).unwrap();
        assert!(splitters.bucket_count() <= 2 * wanted + 1, "seed {seed}");

        let (sorted, part_count) = (sort_batch(&rows, &keys), random.usize(1..9));
        let (buckets, parts) = (splitters.buckets(&sorted), splitters.parts(&sorted, part_count));
        assert!(buckets.is_sorted() && parts.is_sorted(), "seed {seed}");
        assert!(usize::from(parts[sorted.rows - 1]) < part_count, "seed {seed}");
        let is_new = RowOrder::new(&sorted, &keys).changes();
        for row in 1..sorted.rows {
            let shares_bucket = buckets[row - 1] == buckets[row];
            assert!(shares_bucket || is_new[row], "seed {seed}: a tie is parted");
            assert!(!shares_bucket || parts[row - 1] == parts[row], "seed {seed}: a bucket is parted");
            let is_heavy = splitters.is_heavy(buckets[row].into());
            assert!(!(shares_bucket && is_heavy && is_new[row]), "seed {seed}: a heavy hitter has company");
        }

        let (order, sampled) = (RowOrder::new(&sample, &keys), splitters.buckets(&sample));
        let bucket_weight = sample.rows.div_ceil(wanted);
        for (row, &bucket) in sampled.iter().enumerate() {
            let ties = (0..sample.rows).filter(|&other| order.compare(row, &order, other).is_eq()).count();
            assert_eq!(splitters.is_heavy(bucket.into()), ties > bucket_weight || ties == sample.rows, "seed {seed}");
        }
        for bucket in 0..splitters.bucket_count() {
            let weight = sampled.iter().filter(|&&own| usize::from(own) == bucket).count();
            assert_eq!(splitters.weight(bucket), weight, "seed {seed}");
            assert!(splitters.is_heavy(bucket) || weight < sample.rows.min(2 * bucket_weight), "seed {seed}");
            heavy_hitters += usize::from(splitters.is_heavy(bucket));
        }
    }
    assert!(heavy_hitters > 400, "the cases have too few ties to show anything");
}

#[test]
fn parts_are_about_equal() {
    let (mut random, column) = (Rng::with_seed(3), ColumnId(0));
    let rows = Batch::of_column(column, Column::from((0..40_000).map(|_| random.i64(0..500)).collect::<Vec<_>>()));
    for (descending, parts, buckets) in [(false, 7, 7), (true, 7, 7), (false, 5, 40), (true, 12, 100)] {
        let keys = vec![SortKey { column, descending, nulls_first: false }];
        let of_rows = Splitters::new(&rows.slice(0..10_000), keys, buckets).parts(&rows, parts);
        for part in 0..parts as u16 {
            let share = of_rows.iter().filter(|&&own| own == part).count() as f64 * parts as f64 / rows.rows as f64;
            assert!((0.8..1.2).contains(&share), "part {part} of {parts} has {share} of its share");
        }
    }
}

#[test]
fn an_empty_sample_gives_one_bucket() {
    let rows = Batch::of_column(ColumnId(0), Column::from(vec![3_i64, 1]));
    let splitters = Splitters::new(&Batch::default(), ascending(ColumnId(0)), 8);
    assert_eq!(splitters.bucket_count(), 1);
    assert_eq!(splitters.buckets(&rows), [0, 0]);
    assert_eq!(splitters.parts(&rows, 4), [0, 0]);
}

fn batch_of_pairs(pairs: &[(i64, i64)]) -> Batch {
    let (primaries, secondaries): (Vec<i64>, Vec<i64>) = pairs.iter().copied().unzip();
    let mut batch = Batch::of_column(side(0, 0).key, Column::from(primaries));
    batch.set(side(0, 1).key, Column::from(secondaries));
    batch
}

#[test]
fn a_ranked_axis_keeps_the_order_and_divides_heavy_hitters() {
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let (spread, wanted, has_secondary) = (random.i64(1..40), random.usize(1..60), seed % 3 > 0);
        let pairs: Vec<(i64, i64)> =
            (0..400).map(|_| (skewed_integer(&mut random, spread), skewed_integer(&mut random, spread))).collect();
        let summary = SampledRows { rows: 400, busiest: 400, sample: batch_of_pairs(&pairs[..200]) };
        let order = AxisOrder { primary: side(0, 0), secondary: has_secondary.then(|| side(0, 1)), spans: Vec::new() };
        let axis = RankedAxis::new(&order, &summary, wanted, 4);
        assert!(axis.count() <= 5 * wanted + 2, "seed {seed}");

        // Of two tuples with different keys, the lesser never has the later bucket.
        let keys = pairs.iter().map(|&(primary, secondary)| (primary, if has_secondary { secondary } else { 0 }));
        let mut ranked: Vec<((i64, i64), u16)> = keys.zip(axis.buckets(&batch_of_pairs(&pairs), seed)).collect();
        ranked.sort_unstable();
        assert!(ranked.is_sorted_by_key(|(_, bucket)| *bucket), "seed {seed}");
        assert!(usize::from(ranked[399].1) < axis.count() - 1, "seed {seed}");

        // Round-robin spreads tied tuples evenly if they are adjacent, so no bucket gets twice its share of the sorted
        // sample.
        let mut sample = pairs[..200].to_vec();
        sample.sort_unstable();
        let mut buckets = axis.buckets(&batch_of_pairs(&sample), seed);
        buckets.sort_unstable();
        let fullest = buckets.chunk_by(|a, b| a == b).map(<[u16]>::len).max().unwrap();
        assert!(fullest < 2 * sample.len().div_ceil(wanted), "seed {seed}");
    }
}
