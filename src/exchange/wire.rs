//! Encodes a [`Message`] for another process. This is the only use of the serialization crate abomonation.
//!
//! abomonation is unsound on arbitrary types and bytes (RUSTSEC-2021-0120). Here it decodes only one type, a flat
//! `Vec<u64>`, sent by a peer that has proved that it has the same build and byte order. It also reads only from an
//! aligned buffer whose length, checksum and vector header have been checked. Without the `abomonation` feature the
//! same vector goes through serde.
//!
//! An encoded message consists of the body's length, the body's CRC-32, and then the body. Each is a whole number of
//! 64-bit words, as timely expects.

use std::io::Write;

use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use super::history::Stamp;
use super::message::Message;
use crate::column::{pack_compact, pack_delta, packed_compact_len, packed_delta_len, unpack_compact, unpack_delta};
use crate::eval::read_formula;
use crate::topology::WorkerId;

const PREFIX_BYTES: usize = 16;
const HEADER_WORDS: usize = 5;

#[cfg(feature = "abomonation")]
#[allow(unsafe_code)]
mod codec {
    use std::sync::LazyLock;

    pub const HEADER_BYTES: usize = size_of::<Vec<u64>>();
    const _: () =
        assert!(HEADER_BYTES == 24, "the abomonation feature needs a 64-bit target; build with --no-default-features");

    /// The pair holds the positions of the length word and the capacity word in a vector's header. Rust does not
    /// guarantee the order of those fields, so they are found by encoding a test vector.
    static HEADER_POSITIONS: LazyLock<Option<(usize, usize)>> = LazyLock::new(|| {
        let (mut probe, mut bytes) = (Vec::with_capacity(2), Vec::new());
        probe.push(0);
        encode(&probe, &mut bytes);
        let position = |value: usize| {
            bytes.as_chunks::<8>().0[..3].iter().position(|word| u64::from_ne_bytes(*word) == value as u64)
        };
        position(1).zip(position(probe.capacity()))
    });

    #[allow(clippy::ptr_arg, reason = "abomonation encodes the vector itself")]
    pub fn encode(words: &Vec<u64>, out: &mut Vec<u8>) {
        // SAFETY: `encode` reads the vector's header and its elements as bytes, and neither has padding. Writing to a
        // Vec cannot fail.
        let _ = unsafe { abomonation::encode(words, out) };
    }

    pub fn decode<T>(body: &[u8], read: impl FnOnce(&[u64]) -> Option<T>) -> Option<T> {
        let (words, []) = body.as_chunks::<8>() else { return None };
        let mut aligned: Vec<u64> = words.iter().map(|word| u64::from_ne_bytes(*word)).collect();
        let ((length_at, capacity_at), length) = ((*HEADER_POSITIONS)?, aligned.len().checked_sub(3)? as u64);
        if aligned[length_at] != length {
            return None;
        }
        // The sender's pointer and capacity are meaningless in this process. Overwrite them, so that the header is a
        // valid vector before abomonation reads it.
        (aligned[3 - length_at - capacity_at], aligned[capacity_at]) = (align_of::<u64>() as u64, length);
        // SAFETY: the slice covers the bytes of `aligned`, which outlives it and is aligned for a Vec and for u64. The
        // header's length equals the number of words that follow it, and any bit pattern is a valid u64.
        let decoded = unsafe {
            abomonation::decode::<Vec<u64>>(std::slice::from_raw_parts_mut(aligned.as_mut_ptr().cast(), body.len()))
        };
        read(decoded?.0)
    }
}

#[cfg(not(feature = "abomonation"))]
mod codec {
    pub const HEADER_BYTES: usize = 8;

    pub fn encode(words: &[u64], out: &mut Vec<u8>) {
        // Writing to a Vec cannot fail.
        let _ = bincode::serialize_into(out, words);
    }

    pub fn decode<T>(body: &[u8], read: impl FnOnce(&[u64]) -> Option<T>) -> Option<T> {
        read(
            &bincode::deserialize::<Vec<u64>>(body)
                .ok()
                .filter(|words| HEADER_BYTES + 8 * words.len() == body.len())?,
        )
    }
}

fn body_length(message: &Message) -> usize {
    let words = HEADER_WORDS + message.bucket_ends.len() + packed_delta_len(&message.texts);
    codec::HEADER_BYTES + 8 * (words + packed_compact_len(&message.rows))
}

fn encode(message: &Message) -> Vec<u8> {
    let mut words = Vec::with_capacity(body_length(message) / 8);
    let Message { port, sender, stamp, bucket_ends, .. } = message;
    let header: [u64; HEADER_WORDS] =
        [*port as u64, sender.0 as u64, stamp.number as u64, stamp.digest, bucket_ends.len() as u64];
    words.extend(header);
    words.extend(message.bucket_ends.iter().map(|&end| u64::from(end)));
    pack_delta(&message.texts, &mut words);
    pack_compact(&message.rows, &mut words);
    let mut bytes = Vec::with_capacity(PREFIX_BYTES + body_length(message));
    bytes.resize(PREFIX_BYTES, 0);
    codec::encode(&words, &mut bytes);
    let (prefix, body) = bytes.split_at_mut(PREFIX_BYTES);
    prefix.copy_from_slice([body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes).as_flattened());
    bytes
}

fn decode(bytes: &[u8]) -> Option<Message> {
    let (prefix, body) = bytes.split_at_checked(PREFIX_BYTES)?;
    if prefix != [body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes).as_flattened() {
        return None;
    }
    codec::decode(body, |words| {
        let (&[port, sender, number, digest, buckets], rest) = words.split_first_chunk()?;
        let (ends, mut batch) = rest.split_at_checked(buckets as usize)?;
        let texts = unpack_delta(&mut batch)?;
        Some(Message {
            bucket_ends: ends.iter().map(|&end| end as u32).collect(),
            texts,
            port: port as usize,
            sender: WorkerId(sender as usize),
            stamp: Stamp { number: number as usize, digest },
            ..Message::of(unpack_compact(batch, read_formula)?)
        })
    })
}

impl ContainerBytes for Message {
    fn from_bytes(bytes: Bytes) -> Self {
        decode(&bytes).unwrap_or(Self { is_damaged: true, ..Self::default() })
    }

    fn length_in_bytes(&self) -> usize {
        PREFIX_BYTES + body_length(self)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        writer.write_all(&encode(self)).unwrap_or_else(|_| unreachable!("timely reserves length_in_bytes"));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::column::{Batch, Column, Compact, DictionaryDelta, Values};
    use crate::query::ColumnId;

    fn message() -> Message {
        let shared = Arc::new(Column::from(vec![i64::MIN, 0, 7]));
        let others = [
            Column::with_valid(
                Values::Text(["", "Zürich", "東京, long enough"].into_iter().collect()),
                vec![true, false, true],
            ),
            Column::from(vec![-1, 300, 2]),
            Values::Wide(vec![i128::MIN, -1, i128::MAX]).into(),
            Values::Float(vec![f64::INFINITY, -0.0, 0.1]).into(),
        ];
        let columns = [shared.clone(), shared].into_iter().chain(others.map(Arc::new));
        Message {
            bucket_ends: vec![1, 3],
            texts: DictionaryDelta { known: 3, added: ["é", ""].into_iter().collect(), columns: vec![ColumnId(4)] },
            port: 5,
            sender: WorkerId(7),
            stamp: Stamp { number: 11, digest: u64::MAX },
            ..Message::of(Compact::new(Batch { rows: 3, columns: (0..).map(ColumnId).zip(columns).collect() }))
        }
    }

    #[test]
    fn a_message_survives_the_wire_at_any_alignment() {
        let bytes = encode(&message());
        assert_eq!(bytes.len(), message().length_in_bytes());
        for shift in 0..8 {
            assert_eq!(decode(&[&vec![0; shift][..], &bytes].concat()[shift..]), Some(message()));
        }
    }

    #[test]
    fn a_flipped_bit_or_a_cut_is_refused() {
        let bytes = encode(&message());
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            assert_eq!((decode(&flipped), decode(&bytes[..at])), (None, None), "at byte {at}");
        }
        let mut received = Message::from_bytes(timely::bytes::arc::BytesMut::from(bytes[..40].to_vec()).freeze());
        assert!(received.take().unwrap_err().to_string().contains("damaged"));
    }

    #[test]
    fn a_false_length_is_refused_even_with_a_right_checksum() {
        let mut body = encode(&message())[PREFIX_BYTES..].to_vec();
        body[..codec::HEADER_BYTES].fill(0xff);
        assert_eq!(codec::decode(&body, |words| Some(words.len())), None);
    }
}
