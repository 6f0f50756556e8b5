//! How a [`Parcel`] crosses between processes. This is the only use of abomonation.
//!
//! abomonation is unsound on arbitrary types and bytes (RUSTSEC-2021-0120). Here it sees one type, a flat `Vec<u64>`, from a
//! peer that has proved the same build and byte order; and only in an aligned buffer whose length, checksum and vector
//! header have been checked. Without the `abomonation` feature the same vector goes through serde.
//!
//! On the wire: the body's length, its CRC-32, then the body. All of it is whole words, as timely expects.

use std::io::Write;

use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use super::parcel::Parcel;
use crate::column::{pack_compact, packed_compact_len, unpack_compact};
use crate::eval::read_formula;

const PREFIX_BYTES: usize = 16;

#[cfg(feature = "abomonation")]
#[allow(unsafe_code)]
mod codec {
    use std::sync::LazyLock;

    pub const HEADER_BYTES: usize = size_of::<Vec<u64>>();
    const _: () =
        assert!(HEADER_BYTES == 24, "the abomonation feature needs a 64-bit target; build with --no-default-features");

    /// Which words of a vector's header are its length and its capacity, since Rust does not promise an order.
    static HEADER_PLACES: LazyLock<Option<(usize, usize)>> = LazyLock::new(|| {
        let (mut probe, mut bytes) = (Vec::with_capacity(2), Vec::new());
        probe.push(0);
        encode(&probe, &mut bytes);
        let place = |value: usize| {
            bytes.as_chunks::<8>().0[..3].iter().position(|word| u64::from_ne_bytes(*word) == value as u64)
        };
        place(1).zip(place(probe.capacity()))
    });

    #[allow(clippy::ptr_arg, reason = "abomonation encodes the vector itself")]
    pub fn encode(words: &Vec<u64>, out: &mut Vec<u8>) {
        // SAFETY: it reads the vector's header and its elements as bytes, and neither has padding. Writing to a Vec cannot fail.
        let _ = unsafe { abomonation::encode(words, out) };
    }

    pub fn decode<T>(body: &[u8], read: impl FnOnce(&[u64]) -> Option<T>) -> Option<T> {
        let (words, []) = body.as_chunks::<8>() else { return None };
        let mut aligned: Vec<u64> = words.iter().map(|word| u64::from_ne_bytes(*word)).collect();
        let ((length_at, capacity_at), length) = ((*HEADER_PLACES)?, aligned.len().checked_sub(3)? as u64);
        if aligned[length_at] != length {
            return None;
        }
        // The sender's pointer and capacity mean nothing here. These make the header a valid vector before it is looked at.
        (aligned[3 - length_at - capacity_at], aligned[capacity_at]) = (align_of::<u64>() as u64, length);
        // SAFETY: the bytes are those of `aligned`, which is borrowed for as long and is aligned for a Vec and for u64. Its
        // header says that exactly the remaining words follow, and any bits are a valid u64.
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

fn body_length(parcel: &Parcel) -> usize {
    codec::HEADER_BYTES + 8 * (2 + parcel.bucket_ends.len() + packed_compact_len(&parcel.tuples))
}

fn encode(parcel: &Parcel) -> Vec<u8> {
    let mut words = Vec::with_capacity(body_length(parcel) / 8);
    words.extend([parcel.tag as u64, parcel.bucket_ends.len() as u64]);
    words.extend(parcel.bucket_ends.iter().map(|&end| u64::from(end)));
    pack_compact(&parcel.tuples, &mut words);
    let mut bytes = Vec::with_capacity(PREFIX_BYTES + body_length(parcel));
    bytes.resize(PREFIX_BYTES, 0);
    codec::encode(&words, &mut bytes);
    let (prefix, body) = bytes.split_at_mut(PREFIX_BYTES);
    prefix.copy_from_slice([body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes).as_flattened());
    bytes
}

fn decode(bytes: &[u8]) -> Option<Parcel> {
    let (prefix, body) = bytes.split_at_checked(PREFIX_BYTES)?;
    if prefix != [body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes).as_flattened() {
        return None;
    }
    codec::decode(body, |words| {
        let (&[tag, buckets], rest) = words.split_first_chunk()?;
        let (ends, batch) = rest.split_at_checked(buckets as usize)?;
        Some(Parcel {
            bucket_ends: ends.iter().map(|&end| end as u32).collect(),
            ..Parcel::new(0, tag as usize, unpack_compact(batch, read_formula)?)
        })
    })
}

impl ContainerBytes for Parcel {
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
    use crate::column::{Batch, Column, Compact, Values};
    use crate::query::ColumnId;

    fn parcel() -> Parcel {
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
        Parcel {
            bucket_ends: vec![1, 3],
            ..Parcel::new(0, 5, Compact::new(Batch { rows: 3, columns: (0..).map(ColumnId).zip(columns).collect() }))
        }
    }

    #[test]
    fn a_parcel_survives_the_wire_at_any_alignment() {
        let bytes = encode(&parcel());
        assert_eq!(bytes.len(), parcel().length_in_bytes());
        for shift in 0..8 {
            assert_eq!(decode(&[&vec![0; shift][..], &bytes].concat()[shift..]), Some(parcel()));
        }
    }

    #[test]
    fn a_flipped_bit_or_a_cut_is_refused() {
        let bytes = encode(&parcel());
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            assert_eq!((decode(&flipped), decode(&bytes[..at])), (None, None), "at byte {at}");
        }
        let mut received = Parcel::from_bytes(timely::bytes::arc::BytesMut::from(bytes[..40].to_vec()).freeze());
        assert!(received.open().unwrap_err().to_string().contains("damaged"));
    }

    #[test]
    fn a_false_length_is_refused_even_with_a_right_checksum() {
        let mut body = encode(&parcel())[PREFIX_BYTES..].to_vec();
        body[..codec::HEADER_BYTES].fill(0xff);
        assert_eq!(codec::decode(&body, |words| Some(words.len())), None);
    }
}
