//! A comparison, for people.

use indicatif::HumanCount;
use itertools::Itertools;
use maud::{Markup, html};

use super::analysis::AnalysisPage;
use super::figures;
use super::page::{self, figure};
use super::plot::{Axis, HALF, PALETTE, PlotMark, WIDE, plot};
use super::summary::{Summary, Table, known, number, percent, with_unit};
use crate::alignment::{Basis, Unaligned};
use crate::compare::{Agreement, Comparison, Counts, LinkParameters, Noisier, SideSummary};
use crate::output::table::{channel_list, count};
use crate::statistics::share;
use crate::track::Connection;

/// More steps of the clock than this are only counted.
const MOST_STEPS_NAMED: usize = 5;

pub(crate) fn summary(comparison: &Comparison) -> Summary {
    let mut findings = vec![format!("A is {}, and B is {}.", comparison.a.input, comparison.b.input)];
    findings.extend(comparison.unaligned.map(|reason| unaligned(reason).to_owned()));
    let mut tables = vec![sides(comparison)];
    if let Some(agreement) = &comparison.agreement {
        findings.extend(clock_findings(agreement).into_iter().chain(packet_findings(agreement)));
        tables.push(counts(
            "Packets by address",
            &["Address", "Both", "Missed by A", "Missed by B", "Bias µs"],
            &agreement.by_connection,
        ));
        tables.push(counts(
            "Packets by channel",
            &["Channel", "Both", "Missed by A", "Missed by B", "Bias µs"],
            &agreement.by_channel,
        ));
    }
    findings.extend(comparison.noisier.map(|noisier| {
        let verdict = match noisier {
            Noisier::A => "A's timestamps are the noisier",
            Noisier::B => "B's timestamps are the noisier",
            Noisier::Neither => "neither side's timestamps are clearly the noisier",
        };
        format!("Judged by the links' own regularity, {verdict}.")
    }));
    let judged: Vec<_> = comparison.connections.iter().filter_map(|link| link.same).collect();
    if !judged.is_empty() {
        let same = judged.iter().filter(|&&same| same).count();
        findings.push(format!(
            "Both yield the same parameters for {same} of the {} links that both understood.",
            judged.len()
        ));
    }
    tables.push(parameters(&comparison.connections));
    Summary { findings, tables }
}

fn unaligned(reason: Unaligned) -> &'static str {
    match reason {
        Unaligned::NothingInCommon => {
            "The captures have nothing in common, or too little: no offset makes their traffic agree."
        }
        Unaligned::Ambiguous => {
            "The captures cannot be aligned: what they share is too short or too regular, and several offsets fit."
        }
    }
}

fn clock_findings(agreement: &Agreement) -> Vec<String> {
    let Agreement { clock, overlap, timestamps, .. } = agreement;
    let basis = match clock.aligned_by {
        Basis::Packets => "packets that both heard",
        Basis::EventCounters => "CSA#2 event counters",
    };
    let (start, end) = (overlap.start_s.as_secs_f64(), overlap.end_s.as_secs_f64());
    let shared = if overlap.channels.is_empty() { "none".to_owned() } else { channel_list(overlap.channels) };
    let (ahead, fast) = (clock.offset_s.as_secs_f64(), clock.skew_ppm);
    let mut findings = vec![
        format!("They overlap from {start:.3} s to {end:.3} s on A's clock; shared channels: {shared}."),
        format!(
            "By {basis}, B's clock is {:.6} s {} at {:.3} s and runs {} ± {} ppm {}.",
            ahead.abs(),
            if ahead < 0.0 { "behind" } else { "ahead" },
            clock.offset_at_s.as_secs_f64(),
            number(fast.abs()),
            number(clock.skew_sigma_ppm),
            if fast < 0.0 { "slow" } else { "fast" },
        ),
        format!(
            "Against A's, B's stamps scatter by {} µs and wander by {} µs/√s, at most {} µs.",
            number(timestamps.scatter_us),
            number(timestamps.wander_us_per_root_s),
            number(timestamps.peak_wander_us),
        ),
    ];
    findings.extend(
        timestamps.bias_us_per_byte.map(|bias| format!("Their bias is {} µs for each byte of payload.", number(bias))),
    );
    let steps = clock.steps.iter().take(MOST_STEPS_NAMED);
    findings
        .extend(steps.map(|step| {
            format!("B's clock steps by {:+.6} s before {:.3} s.", step.size_s, step.time_s.as_secs_f64())
        }));
    if clock.steps.len() > MOST_STEPS_NAMED {
        findings.push(format!("It steps {} times in all.", clock.steps.len()));
    }
    findings
}

fn packet_findings(Agreement { packets, bits, overlap, .. }: &Agreement) -> Vec<String> {
    let mut findings = Vec::new();
    if !overlap.channels.is_empty() {
        let [by_a, by_b] = missed(packets);
        findings
            .push(format!("Both heard {}; A missed {by_a} and B missed {by_b}.", count(packets.both as u64, "packet")));
    }
    if bits.bits_compared > 0 {
        let (differing, compared) = (bits.bits_differing, bits.bits_compared);
        let blame = format!(
            ", in {}; the CRC shows {} damaged in A and {} in B",
            count(bits.packets_differing as u64, "packet"),
            bits.damaged_in_a,
            bits.damaged_in_b
        );
        findings.push(format!("{differing} of {compared} bits differ{}.", if differing > 0 { &blame } else { "" }));
    }
    findings
}

/// By A and by B, of the packets that either heard.
fn missed_shares(counts: &Counts) -> [Option<f64>; 2] {
    [counts.missed_by_a, counts.missed_by_b]
        .map(|missed| share(missed, counts.both + counts.missed_by_a + counts.missed_by_b))
}

fn missed(counts: &Counts) -> [String; 2] {
    let [a, b] = missed_shares(counts).map(percent);
    [format!("{} ({a})", counts.missed_by_a), format!("{} ({b})", counts.missed_by_b)]
}

fn sides(comparison: &Comparison) -> Table<String> {
    let row = |(name, side): (&str, &SideSummary)| {
        let own = side.regularity;
        let figures = [own.anchor_jitter_us, own.anchor_wander_us_per_root_s, own.space_bias_us, own.space_scatter_us];
        let length = number(side.end_s.seconds_since(side.start_s));
        [name.to_owned(), length, channel_list(side.channels), side.packets.to_string()]
            .into_iter()
            .chain(figures.map(number))
            .collect()
    };
    Table {
        title: "Each side alone",
        headers: &[
            "Side",
            "Seconds",
            "Channels",
            "Packets",
            "Jitter µs",
            "Wander µs/√s",
            "T_IFS bias µs",
            "T_IFS scatter µs",
        ],
        rows: [("A", &comparison.a), ("B", &comparison.b)].map(row).into(),
        note: "Jitter and wander are of anchors about their link's grid, and include the transmitter's own. \
               T_IFS is the 150 µs before an answer.",
    }
}

fn counts<'a, K: ToString + 'a>(
    title: &'static str,
    headers: &'static [&'static str],
    counts: impl IntoIterator<Item = (&'a K, &'a Counts)>,
) -> Table<String> {
    let row = |(key, counts): (&K, &Counts)| {
        let [by_a, by_b] = missed(counts);
        let doubt = counts.bias_sigma_us.map(|sigma| format!(" ± {}", number(sigma))).unwrap_or_default();
        vec![key.to_string(), counts.both.to_string(), by_a, by_b, number(counts.bias_us) + &doubt]
    };
    let note = "While both were listening. Bias is how much later B stamps these packets than those around them.";
    Table { title, headers, rows: counts.into_iter().map(row).collect(), note }
}

fn parameters(links: &[LinkParameters]) -> Table<String> {
    let row = |link: &LinkParameters| {
        let cell = |value: fn(&Connection) -> Option<String>| {
            let [a, b] = [&link.a, &link.b].map(|side| known(side.as_ref().and_then(value)));
            if a == b { a } else { format!("{a} / {b}") }
        };
        let verdict = match (link.same, &link.a, &link.b) {
            (Some(true), ..) => "same",
            (Some(false), ..) => "DIFFERENT",
            (None, None, _) => "only in B",
            (None, _, None) => "only in A",
            (None, ..) => "unknown",
        };
        vec![
            link.access_address.to_string(),
            cell(|link| Some(link.algorithm?.number().to_string())),
            cell(|link| Some((link.interval?.as_nanos() as f64 / 1e6).to_string())),
            cell(|link| Some(link.channel_map?.to_string())),
            cell(|link| Some(link.hop_increment?.to_string())),
            cell(|link| Some(link.crc_init?.to_string())),
            verdict.to_owned(),
        ]
    };
    Table {
        title: "Parameters, as A / B where they differ",
        headers: &["Address", "CSA", "Interval ms", "Channel map", "Hop", "CRCInit", "Verdict"],
        rows: links.iter().sorted_by_key(|link| link.differing.is_empty()).map(row).collect(),
        note: "As each side last heard the link. A value that one side cannot tell is no disagreement.",
    }
}

/// `a` has seen the first capture.
pub(crate) fn html(comparison: &Comparison, a: AnalysisPage) -> String {
    let (summary, parts) = (summary(comparison), a.parts());
    let body = html! {
        @if let Some(agreement) = &comparison.agreement { (tiles(agreement)) }
        (page::findings(&summary))
        @if let Some(agreement) = &comparison.agreement { (plots(agreement)) }
        (page::tables(&summary))
        p { "What follows is from A alone." }
        (parts.links()) (parts.timeline())
    };
    page::page("comparison", &format!("{} and {}", comparison.a.input, comparison.b.input), body)
}

fn tiles(Agreement { clock, packets, timestamps, .. }: &Agreement) -> Markup {
    let [by_a, by_b] = missed_shares(packets).map(percent);
    page::tiles(&[
        ("Heard by both", HumanCount(packets.both as u64).to_string()),
        ("Missed by A", by_a),
        ("Missed by B", by_b),
        ("Skew of B", with_unit(clock.skew_ppm, "ppm")),
        ("Scatter", with_unit(timestamps.scatter_us, "µs")),
        ("Wander", with_unit(timestamps.wander_us_per_root_s, "µs/√s")),
    ])
}

fn plots(agreement: &Agreement) -> Markup {
    let start_s = agreement.overlap.start_s.as_secs_f64();
    let wander = agreement.timestamps.wander.iter().map(|&(time_s, micros)| (time_s - start_s, micros));
    let wander = figures::wander(vec![(wander.collect(), PALETTE[1])]);
    let residuals = figures::errors(HALF, &[("B against A", &agreement.timestamps.distribution)]);
    html! {
        .pair {
            (figure("Clock drift", wander, "How far B's clock is ahead of A's over the overlap, less offset, skew and steps."))
            (figure("Timestamp differences", residuals, "Between the two stamps of a packet, less the drift that the events before and after it show."))
        }
        (figure("Missed packets", missed_plot(agreement), "Of the packets that either heard: missed by A in blue, by B in orange."))
    }
}

/// The table says enough about a single channel.
fn missed_plot(agreement: &Agreement) -> Option<String> {
    const BAR_WIDTH: f64 = 0.4;
    let bars = agreement.by_channel.iter().flat_map(|(channel, counts)| {
        let sides = missed_shares(counts).into_iter().zip([-BAR_WIDTH, BAR_WIDTH]).zip(PALETTE);
        sides.map(|((share, width), colour)| (f64::from(channel.index()), width, 100.0 * share.unwrap_or(0.0), colour))
    });
    let y = Axis::around("% missed", bars.clone().map(|(_, _, height, _)| height).chain([1.0]));
    let marks: Vec<_> =
        bars.map(|(x, width, height, colour)| (PlotMark::Box((x, 0.0), (x + width, height), 1.0), colour)).collect();
    let x = figures::channel_axis(agreement.overlap.channels).filter(|_| agreement.by_channel.len() > 1)?;
    Some(plot((WIDE.0, 2 * WIDE.1 / 3), &x, &y, &marks))
}
