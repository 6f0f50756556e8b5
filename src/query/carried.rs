//! Types that a query can pass on but not compute with: binary, UUID, lists, structs and the like.
//!
//! A [`Carried`] is a number in a list that this process keeps, so that a type stays a small value that can be copied. Between
//! processes it travels as an Arrow schema.

use std::fmt::{self, Display};
use std::sync::{Arc, PoisonError, RwLock};

use arrow::compute::{SortOptions, can_cast_types};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::row::{RowConverter, SortField};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

const UUID: &str = "arrow.uuid";
const EXTENSION_KEY: &str = "ARROW:extension:name";

static KNOWN: RwLock<Vec<Arc<Description>>> = RwLock::new(Vec::new());

/// For the time of a fork.
#[cfg(feature = "python")]
pub fn lock_carried_types() -> impl std::any::Any {
    KNOWN.write()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Carried(u32);

pub struct Description {
    /// Its name means nothing.
    pub field: Field,
    /// To and from bytes that are equal, and ordered, as the values are.
    pub converter: RowConverter,
}

impl Description {
    pub fn is_uuid(&self) -> bool {
        self.field.extension_type_name() == Some(UUID)
    }
}

impl Carried {
    /// `None` for what cannot be written to every output, such as a union.
    pub fn of(field: &Field) -> Option<Self> {
        let plain = plain_field("value", field)?;
        if !can_cast_types(field.data_type(), plain.data_type()) {
            return None;
        }
        let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(position) = known.iter().position(|known| known.field == plain) {
            return Some(Self(position as u32));
        }
        let order = SortField::new_with_options(plain.data_type().clone(), SortOptions::default().nulls_last());
        known.push(Arc::new(Description { field: plain, converter: RowConverter::new(vec![order]).ok()? }));
        Some(Self(known.len() as u32 - 1))
    }

    pub fn description(self) -> Arc<Description> {
        KNOWN.read().unwrap_or_else(PoisonError::into_inner)[self.0 as usize].clone()
    }
}

/// One form for what writers spell in many, so that the files of a folder agree.
fn plain_field(name: &str, field: &Field) -> Option<Field> {
    let plain = Field::new(name, plain_type(field.data_type())?, true);
    let is_uuid = field.extension_type_name() == Some(UUID) && *field.data_type() == DataType::FixedSizeBinary(16);
    Some(if is_uuid { plain.with_metadata([(EXTENSION_KEY, UUID)]) } else { plain })
}

fn plain_type(ty: &DataType) -> Option<DataType> {
    use DataType::*;
    let element = |field: &FieldRef| plain_field("element", field).map(Arc::new);
    Some(match ty {
        LargeBinary | BinaryView => Binary,
        LargeUtf8 | Utf8View => Utf8,
        Float16 => Float32,
        Timestamp(unit, zone) => Timestamp((*unit).max(TimeUnit::Millisecond), zone.as_ref().map(|_| "+00:00".into())),
        Dictionary(_, values) => plain_type(values)?,
        List(field) | LargeList(field) | ListView(field) | LargeListView(field) | FixedSizeList(field, _) => {
            List(element(field)?)
        }
        Struct(fields) if !fields.is_empty() => {
            Struct(fields.iter().map(|field| plain_field(field.name(), field)).collect::<Option<_>>()?)
        }
        Map(entries, _) => {
            let Struct(pair) = entries.data_type() else { return None };
            let key = plain_field("key", pair.first()?)?.with_nullable(false);
            let pair = vec![key, plain_field("value", pair.get(1)?)?];
            Map(Arc::new(Field::new("key_value", Struct(pair.into()), false)), false)
        }
        Struct(_) | Union(..) | RunEndEncoded(..) | Interval(_) => return None,
        other => other.clone(),
    })
}

impl Display for Carried {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&type_name(&self.description().field))
    }
}

fn type_name(field: &Field) -> String {
    match field.data_type() {
        _ if field.extension_type_name() == Some(UUID) => "UUID".into(),
        DataType::Binary => "BLOB".into(),
        DataType::List(element) => format!("{}[]", type_name(element)),
        DataType::Map(entries, _) => type_name(entries).replacen("STRUCT", "MAP", 1),
        DataType::Struct(fields) => {
            let members: Vec<String> =
                fields.iter().map(|field| format!("{} {}", field.name(), type_name(field))).collect();
            format!("STRUCT({})", members.join(", "))
        }
        other => other.to_string(),
    }
}

impl Serialize for Carried {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let schema = Schema::new(vec![self.description().field.clone()]);
        let bytes = StreamWriter::try_new(Vec::new(), &schema).and_then(StreamWriter::into_inner);
        bytes.map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Carried {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = Vec::<u8>::deserialize(deserializer)?;
        let schema = StreamReader::try_new(&bytes[..], None).map_err(de::Error::custom)?.schema();
        schema.fields().first().and_then(|field| Self::of(field)).ok_or_else(|| de::Error::custom("an unknown type"))
    }
}
