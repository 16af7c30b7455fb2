//! SigMF metadata for an existing recording, with an annotation for each packet, and for each burst if they are asked for.

use std::fs;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;

use super::file::{Mode, OutputFile};
use super::record::{BurstRecord, PacketRecord};
use super::sigmf;
use super::sink::{Finding, Sink, Subject};
use crate::burst::Extent;
use crate::error::{Error, ErrorKind, Result, io_error};
use crate::input::Description;
use crate::input::iq::SampleLayout;
use crate::input::iq::sigmf_meta::{CaptureSegment, Global};
use crate::observation::Observation;
use crate::packet::CrcStatus;
use crate::time::Time;

#[derive(Serialize)]
struct Annotation<'a> {
    #[serde(rename = "core:sample_start")]
    sample_start: u64,
    #[serde(rename = "core:sample_count")]
    sample_count: u64,
    #[serde(rename = "core:freq_lower_edge")]
    lower_edge_hz: f64,
    #[serde(rename = "core:freq_upper_edge")]
    upper_edge_hz: f64,
    #[serde(rename = "core:label")]
    label: String,
    #[serde(rename = "hopcast:packet", skip_serializing_if = "Option::is_none")]
    packet: Option<PacketRecord<'a>>,
    #[serde(rename = "hopcast:burst", skip_serializing_if = "Option::is_none")]
    burst: Option<BurstRecord>,
}

pub(super) struct AnnotationSink {
    file: OutputFile,
    rate_hz: f64,
    captures: Vec<CaptureSegment>,
    holds_bursts: bool,
    has_rows: bool,
}

impl AnnotationSink {
    pub fn create(path: &Path, subject: Subject, sources: &[Description]) -> Result<Self> {
        let [source @ Description { layout: Some(layout), .. }] = sources else {
            return Err(Error::new(
                ErrorKind::Usage,
                "SigMF annotations need one input, a file of plain IQ, to point into",
                "write the packets to .pcapng, .csv or .jsonl",
            ));
        };
        let mut file = OutputFile::create(path, Mode::Atomic, &source.files)?;
        let dataset = layout.path.file_name().unwrap_or_default();
        if !same_file::is_same_file(path.with_file_name(dataset), &layout.path).unwrap_or(false) {
            log::warn!(
                "{}: SigMF finds samples only beside it, so move it to {}",
                path.display(),
                layout.path.display()
            );
        }
        let file_len = fs::metadata(&layout.path).map_err(|error| io_error(layout.path.display(), error))?.len();
        let (mut captures, end) = captures_of(layout);
        captures[0].datetime = source.started.map(|started| started.to_string());
        let global = Global {
            dataset: Some(dataset.to_string_lossy().into_owned()),
            num_channels: layout.interleaved as u64,
            trailing_bytes: file_len.saturating_sub(end),
            ..sigmf::global(layout.format, layout.rate_hz)
        };
        file.put("{\"global\":")?;
        file.put_json(&global)?;
        file.put(",\n\"captures\":")?;
        file.put_json(&captures)?;
        file.put(",\n\"annotations\":[")?;
        Ok(Self {
            file,
            rate_hz: layout.rate_hz,
            captures,
            holds_bursts: matches!(subject, Subject::Bursts | Subject::Survey),
            has_rows: false,
        })
    }

    fn annotation(&self, time: Time, duration: Duration, extent: Extent, label: String) -> Annotation<'static> {
        let sample = (time.as_secs_f64() * self.rate_hz).round() as u64;
        let later = self.captures.partition_point(|capture| capture.global_index <= Some(sample));
        let capture = &self.captures[later.saturating_sub(1)];
        Annotation {
            sample_start: capture.sample_start + sample.saturating_sub(capture.global_index.unwrap_or_default()),
            sample_count: (duration.as_secs_f64() * self.rate_hz).round() as u64,
            lower_edge_hz: extent.low_hz,
            upper_edge_hz: extent.high_hz,
            label,
            packet: None,
            burst: None,
        }
    }
}

/// The layout in SigMF's terms, and the byte at which its samples end.
fn captures_of(layout: &SampleLayout) -> (Vec<CaptureSegment>, u64) {
    let (mut stored, mut end) = (0_u64, 0);
    let captures = layout.segments.iter().map(|segment| {
        let capture = CaptureSegment {
            sample_start: stored,
            global_index: Some(segment.first_sample),
            frequency: Some(segment.center_hz),
            datetime: None,
            header_bytes: segment.first_byte.saturating_sub(end),
            uncounted_loss: segment.after_uncounted_loss,
        };
        let byte_count = segment.byte_count.unwrap_or(u64::MAX);
        stored = stored.saturating_add(byte_count / layout.stride() as u64);
        end = segment.first_byte.saturating_add(byte_count);
        capture
    });
    (captures.collect(), end)
}

impl Sink for AnnotationSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        let annotation = match finding {
            Finding::Observation(Observation::Packet(packet)) => {
                let extent = Extent::around(packet.channel.frequency_hz(), packet.phy.symbol_rate_hz());
                let label =
                    format!("{}{}", packet.access_address, if packet.crc == CrcStatus::Bad { " bad CRC" } else { "" });
                Annotation {
                    packet: Some(packet.into()),
                    ..self.annotation(packet.time, packet.air_time(), extent, label)
                }
            }
            Finding::Observation(Observation::Burst(burst)) if self.holds_bursts => {
                let place = self.annotation(burst.time, burst.duration, burst.extent(), burst.kind.to_string());
                Annotation { burst: Some(burst.into()), ..place }
            }
            _ => return Ok(()),
        };
        self.file.put(if std::mem::replace(&mut self.has_rows, true) { ",\n" } else { "\n" })?;
        self.file.put_json(&annotation)
    }

    fn flush(&mut self) -> Result<()> {
        self.file.drain()
    }

    fn close(&mut self) -> Result<()> {
        self.file.append(b"\n]}\n")
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
