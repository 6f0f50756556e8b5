use std::io::Write;
use std::path::Path;

use fastrand::Rng;

use super::*;
use crate::store::InputFile;
use crate::table::fuzz_seeds;
use crate::table::options::TextOptions;
use crate::table::text::surveyor::OnThreads;

type Packer = fn(&[u8]) -> Vec<u8>;

/// Each makes one block. The first two leave the text as it is, so that it can pass for the start of a block.
const PACKERS: [Packer; 3] = [bgzip, zstd, bzip2];

fn bgzip(text: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::GzBuilder::new().extra(*b"BC\x02\0\0\0").write(Vec::new(), flate2::Compression::none());
    let mut block = encoder.write_all(text).and_then(|()| encoder.finish()).unwrap();
    let size = block.len() as u16 - 1;
    block[16..18].copy_from_slice(&size.to_le_bytes());
    block
}

fn zstd(text: &[u8]) -> Vec<u8> {
    let raw_last_block = ((text.len() as u32) << 3 | 1).to_le_bytes();
    [b"\x28\xb5\x2f\xfd\0\x50", &raw_last_block[..3], text].concat()
}

fn bzip2(text: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(text).and_then(|()| encoder.finish()).unwrap()
}

/// Returns the texts of some blocks. The first is long enough to hide the others from the check that a file is text.
fn texts(random: &mut Rng) -> Vec<Vec<u8>> {
    let mut texts = vec![vec![b'a'; 1100]];
    for _ in 0..20 {
        texts.push((0..random.usize(..80)).map(|_| random.alphanumeric() as u8).collect());
    }
    texts.push(Vec::new());
    texts
}

/// Returns the text as it is read in parallel, unless that is given up, and as one thread reads it.
fn read_both_ways(bytes: &[u8], step: u64) -> (Option<Segments>, Result<Vec<u8>>) {
    let file = InputFile::spooled(Path::new("t.csv"), &mut &*bytes).unwrap();
    let content = Content::new(file, &TextOptions::default());
    let packed: Vec<_> = content.iter().filter_map(with_blocks).collect();
    let segments = cut(&packed, step, 2, &OnThreads(2)).unwrap().pop().flatten();
    (segments, content.and_then(|content| content.range(0, u64::MAX)))
}

#[test]
fn any_range_of_the_segments_is_that_of_the_text() {
    for (seed, pack) in fuzz_seeds(30).zip(PACKERS.into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let texts = texts(&mut random);
        let bytes: Vec<u8> = texts.iter().flat_map(|text| pack(text)).collect();
        let segments = read_both_ways(&bytes, random.u64(5..200)).0.unwrap();
        assert!(segments.starts().count() > 3);
        let text = texts.concat();
        assert_eq!(segments.range(0, u64::MAX).unwrap(), text);
        for _ in 0..20 {
            let start = random.usize(..=text.len());
            let end = random.usize(start..=text.len());
            assert_eq!(segments.range(start as u64, end as u64).unwrap(), text[start..end]);
        }
    }
}

#[test]
fn a_block_inside_a_block_is_text() {
    for pack in [bgzip, zstd] {
        let (mut parallel, mut whole) = (0, 0);
        for seed in fuzz_seeds(30) {
            let mut random = Rng::with_seed(seed);
            let mut texts = texts(&mut random);
            texts[10] = texts[5..random.usize(6..14)].iter().flat_map(|text| pack(text)).collect();
            let bytes: Vec<u8> = texts.iter().flat_map(|text| pack(text)).collect();
            match read_both_ways(&bytes, random.u64(5..200)).0 {
                Some(segments) => {
                    assert_eq!(segments.range(0, u64::MAX).unwrap(), texts.concat());
                    parallel += 1;
                }
                None => whole += 1,
            }
        }
        assert!(parallel > 0 && whole > 0, "{parallel} {whole}");
    }
}

#[test]
fn damage_is_never_read_otherwise_than_by_one_thread() {
    let mut refused = 0;
    for (seed, pack) in fuzz_seeds(300).zip(PACKERS.into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let mut blocks: Vec<Vec<u8>> = texts(&mut random).iter().map(|text| pack(text)).collect();
        let victim = random.usize(1..blocks.len());
        let at = random.usize(..blocks[victim].len());
        match random.u8(..6) {
            0 => blocks[victim][at] ^= 1 << random.u8(..8),
            1 => blocks[victim].truncate(at),
            2 => blocks[victim].truncate(at % 5),
            3 => blocks[victim].extend(vec![0; 1 + at % 5]),
            4 => blocks[victim] = PACKERS[at % PACKERS.len()](b"other"),
            _ => blocks.truncate(victim),
        }
        let (segments, whole) = read_both_ways(&blocks.concat(), random.u64(5..200));
        refused += usize::from(whole.is_err());
        if let Some(segments) = segments {
            assert_eq!(segments.range(0, u64::MAX), whole, "seed {seed}");
        }
    }
    assert!(refused > 100, "{refused}");
}
