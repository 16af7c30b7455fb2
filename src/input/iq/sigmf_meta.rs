//! The parts of a `.sigmf-meta` document that we read or write.

use std::fmt;

use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Number;

const MAX_CAPTURES: usize = 500_000;

/// Annotations are skipped when reading, and streamed when writing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Meta {
    pub global: Global,
    #[serde(default, deserialize_with = "captures")]
    pub captures: Vec<CaptureSegment>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Global {
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    #[serde(rename = "core:version", skip_deserializing)]
    pub version: &'static str,
    #[serde(rename = "core:sample_rate")]
    pub sample_rate: Option<f64>,
    #[serde(rename = "core:num_channels", default, deserialize_with = "count", skip_serializing_if = "is_zero")]
    pub num_channels: u64,
    #[serde(rename = "core:offset", default, deserialize_with = "count", skip_serializing)]
    pub offset: u64,
    #[serde(rename = "core:dataset", skip_serializing_if = "Option::is_none")]
    pub dataset: Option<String>,
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "count", skip_serializing_if = "is_zero")]
    pub trailing_bytes: u64,
    #[serde(rename = "core:metadata_only", skip_serializing)]
    pub metadata_only: Option<bool>,
    #[serde(rename = "core:description", skip_deserializing, skip_serializing_if = "String::is_empty")]
    pub description: String,
    #[serde(rename = "core:hw", skip_deserializing, skip_serializing_if = "String::is_empty")]
    pub hardware: String,
    /// The width of an analogue filter that is narrower than the rate.
    #[serde(rename = "hopcast:filter_hz", skip_serializing_if = "Option::is_none")]
    pub filter_hz: Option<f64>,
    #[serde(rename = "core:recorder", skip_deserializing)]
    pub recorder: &'static str,
    #[serde(rename = "core:extensions", skip_deserializing)]
    pub extensions: Vec<Extension>,
}

/// A namespace of keys beyond `core:`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Extension {
    pub name: &'static str,
    pub version: &'static str,
    pub optional: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CaptureSegment {
    #[serde(rename = "core:sample_start", default, deserialize_with = "count")]
    pub sample_start: u64,
    #[serde(rename = "core:global_index", default, deserialize_with = "optional_count")]
    pub global_index: Option<u64>,
    #[serde(rename = "core:frequency")]
    pub frequency: Option<f64>,
    #[serde(rename = "core:datetime", skip_serializing_if = "Option::is_none")]
    pub datetime: Option<String>,
    #[serde(rename = "core:header_bytes", default, deserialize_with = "count", skip_serializing_if = "is_zero")]
    pub header_bytes: u64,
    /// Samples were lost before this segment, and `global_index` does not count them.
    #[serde(rename = "hopcast:uncounted_loss", default, skip_serializing_if = "std::ops::Not::not")]
    pub uncounted_loss: bool,
}

/// Stops at the limit, before the list has taken the memory.
fn captures<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<CaptureSegment>, D::Error> {
    struct List;

    impl<'de> Visitor<'de> for List {
        type Value = Vec<CaptureSegment>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list of captures")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            let mut captures = Vec::new();
            while let Some(capture) = list.next_element()? {
                if captures.len() == MAX_CAPTURES {
                    return Err(A::Error::custom(format!("it has more than {MAX_CAPTURES} captures")));
                }
                captures.push(capture);
            }
            Ok(captures)
        }
    }

    deserializer.deserialize_seq(List)
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Some writers give whole numbers as floats.
fn optional_count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let whole = |number: Number| {
        let of_float = number.as_f64().filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|value| value as u64);
        number.as_u64().or(of_float).ok_or_else(|| D::Error::custom(format!("{number} is not a count")))
    };
    Option::deserialize(deserializer)?.map(whole).transpose()
}

fn count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    optional_count(deserializer).map(Option::unwrap_or_default)
}
