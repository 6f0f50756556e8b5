//! Files of independent compressed blocks are read in parallel, and give what the plain file gives.

use std::io::Write;

use fastrand::Rng;

use crate::support::{Scratch, assert_has, failed, gzip, succeeded};

const PLACES: [[&str; 4]; 2] = [["--workers", "3", "--processes", "1"], ["--workers", "4", "--processes", "3"]];

fn bgzip(text: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::GzBuilder::new().extra(*b"BC\x02\0\0\0").write(Vec::new(), flate2::Compression::fast());
    let mut block = encoder.write_all(text).and_then(|()| encoder.finish()).unwrap();
    let size = block.len() as u16 - 1;
    block[16..18].copy_from_slice(&size.to_le_bytes());
    block
}

/// As pzstd writes a frame, after a skippable one that has its size.
fn pzstd(text: &[u8]) -> Vec<u8> {
    let frame = zstd::encode_all(text, 1).unwrap();
    [b"\x50\x2a\x4d\x18\x04\0\0\0", &(frame.len() as u32).to_le_bytes()[..], &frame].concat()
}

fn pbzip2(text: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(text).and_then(|()| encoder.finish()).unwrap()
}

/// Returns blocks of random sizes, the last of them empty.
fn blocks(mut text: &[u8], pack: fn(&[u8]) -> Vec<u8>, random: &mut Rng) -> Vec<Vec<u8>> {
    let mut blocks = Vec::new();
    while !text.is_empty() {
        let (first, rest) = text.split_at(random.usize(..4000).min(text.len()));
        blocks.push(pack(first));
        text = rest;
    }
    blocks.push(pack(b""));
    blocks
}

/// Quoted cells have line breaks and what looks like rows. One is longer than a segment.
fn table(random: &mut Rng, line_end: &str) -> String {
    let mut text = format!("id,n,note{line_end}");
    for id in 0..5000 {
        let length = if id == 3000 { 200_000 } else { random.usize(..120) };
        let word: String = (0..length).map(|_| random.alphanumeric()).collect();
        let note = if random.u8(..4) == 0 { format!("\"{word}\n7,\"\"é\n\"") } else { word };
        text += &format!("{id},{},{note}{line_end}", random.u32(..1000));
    }
    text
}

#[test]
fn blocks_give_the_rows_of_the_plain_file_in_its_order() {
    let scratch = Scratch::new();
    let sql = |name: &str| format!("SELECT *, row_number() OVER () AS r FROM '{name}' ORDER BY r");
    let totals = |name: &str| format!("SELECT count(*), sum(id * n), sum(length(note)) FROM '{name}'");
    for (seed, pack) in (0..).zip([bgzip, pzstd, pbzip2]) {
        let mut random = Rng::with_seed(seed);
        let text = table(&mut random, ["\n", "\r\n"][seed as usize % 2]);
        scratch.write("plain.csv", &text);
        scratch.write("packed.csv", blocks(text.as_bytes(), pack, &mut random).concat());
        for query in [sql, totals] {
            let expected = scratch.quiet(&query("plain.csv"), &["--workers", "1"]);
            for place in PLACES {
                assert!(scratch.quiet(&query("packed.csv"), &place) == expected, "seed {seed}, {place:?}");
            }
        }
    }
}

#[test]
fn a_message_names_the_same_line_wherever_the_file_is_read() {
    let scratch = Scratch::new();
    let mut random = Rng::with_seed(1);
    let rows = table(&mut random, "\r\n");
    let line = format!("line {}:", 1 + rows.matches('\n').count());
    let text = format!("{rows}1,2,3,4\r\n5,6,7\r\n");
    scratch.write("plain.csv", &text);
    scratch.write("t.csv.gz", blocks(text.as_bytes(), bgzip, &mut random).concat());
    for (name, place) in [("plain.csv", PLACES[1]), ("t.csv.gz", PLACES[0]), ("t.csv.gz", PLACES[1])] {
        let sql = format!("SELECT count(*) FROM '{name}'");
        assert_has(&scratch.fails(2, &[&["run", &sql], &place[..]].concat()), &[&line, "4 fields"]);
    }
}

#[test]
fn a_mixed_file_is_read_and_a_damaged_one_is_refused() {
    let scratch = Scratch::new();
    let mut random = Rng::with_seed(2);
    let text = table(&mut random, "\n");
    let whole = blocks(text.as_bytes(), bgzip, &mut random);
    let rows = text.split_once('\n').unwrap().1.as_bytes();
    let mixed = [whole.concat(), gzip(rows), blocks(rows, bgzip, &mut random).concat()].concat();
    let mut flipped = whole.clone();
    *flipped[whole.len() / 2].iter_mut().nth_back(5).unwrap() ^= 1;
    let without_end = whole[..whole.len() - 1].concat();
    let damaged = [
        (flipped.concat(), "checksum"),
        (without_end[..without_end.len() / 2].to_vec(), "cut short"),
        ([&without_end[..], &gzip(rows)].concat(), "end-of-file block"),
        (without_end, "end-of-file block"),
    ];
    let sql = "SELECT count(*) FROM 't.csv.gz'";
    for place in PLACES {
        scratch.write("t.csv.gz", &mixed);
        assert_eq!(scratch.quiet(sql, &place), "15000");
        for (bytes, cause) in &damaged {
            scratch.write("t.csv.gz", bytes);
            assert_has(&scratch.fails(2, &[&["run", sql], &place[..]].concat()), &["t.csv.gz", cause]);
        }
    }
}

/// A limit on the size of files bounds the text that one process can keep, since one thread writes to one scratch file.
#[test]
fn no_process_decompresses_a_whole_file_of_blocks() {
    let scratch = Scratch::new();
    let mut random = Rng::with_seed(3);
    let rows = (0..100_000).map(|id| format!("{id},{}\n", format!("{:x}", random.u32(..)).repeat(10)));
    let text: String = ["id,word\n".to_owned()].into_iter().chain(rows).chain(["late,x\n".to_owned()]).collect();
    scratch.write("blocks.csv.gz", blocks(text.as_bytes(), bgzip, &mut random).concat());
    scratch.write("whole.csv.gz", gzip(text.as_bytes()));
    let run = |name: &str| {
        let limit = format!("trap '' XFSZ; ulimit -f {} && exec \"$@\"", text.len() / 2 / 512);
        let mut limited = crate::support::program("sh");
        limited.args(["-c", &limit, "sh", env!("CARGO_BIN_EXE_thetaflow"), "run"]).current_dir(scratch.path(""));
        limited.args([&format!("SELECT count(id) AS n FROM '{name}'"), "--workers", "6", "--processes", "6"]);
        limited.output().unwrap()
    };
    let output = run("blocks.csv.gz");
    assert_has(&String::from_utf8_lossy(&output.stderr), &["line 100002:", "is text because"]);
    assert_eq!(succeeded(output), "n\n100001\n");
    assert_has(&failed(1, run("whole.csv.gz")), &["a copy of"]);
}
