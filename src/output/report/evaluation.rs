//! An evaluation, for people.

use maud::html;

use super::analysis::AnalysisPage;
use super::figures;
use super::page::{self, figure};
use super::plot::{Axis, HALF, WIDE, plot};
use super::summary::{Summary, Table, number, percent, with_unit};
use crate::evaluate::{Errors, Evaluation, Method, Score, SlotGroup, SlotScore};

pub(crate) fn summary(evaluation: &Evaluation) -> Summary {
    let method = match evaluation.method {
        Method::Hopcast => "hopcast's forecast",
        Method::Paper => "The paper's method",
    };
    let lead = if evaluation.lead_s > 0.0 { format!("at least {} s ", evaluation.lead_s) } else { String::new() };
    let (scored, train) = (number(evaluation.scored_s), evaluation.train_s);
    let mut findings =
        vec![format!("{method}, scored over {scored} s after {train} s of training, each event {lead}before it came.")];
    if evaluation.connections.is_empty() {
        findings.push(
            if evaluation.slots.is_some() {
                "No link was heard."
            } else {
                "No link was heard, so there is nothing to score."
            }
            .to_owned(),
        );
    } else if evaluation.total.predictions == 0 {
        findings.push("It predicted nothing in that time.".to_owned());
    }
    findings.extend(evaluation.slots.iter().map(slot_finding));
    let tables = [
        events(evaluation),
        errors(evaluation, |score| &score.anchors, "Error against true anchors", ANCHORS_NOTE),
        errors(evaluation, |score| &score.first_packets, "Error against each event's first packet", FIRST_PACKETS_NOTE),
        reliability(evaluation),
    ];
    Summary { findings, tables: evaluation.slots.iter().map(slots).chain(tables).collect() }
}

fn slot_finding(score: &SlotScore) -> String {
    let band = format!("{}-{} MHz", score.low_hz / 1e6, score.high_hz / 1e6);
    if score.all.slots == 0 {
        return format!("No slot was scored: {band} was not heard whole for that long after the training.");
    }
    let [all, chosen] = [&score.all, &score.chosen].map(|group| percent(group.share_clear.map(|clear| 1.0 - clear)));
    let by = if score.field == "probability" { " by BLE, which is all that this input tells of" } else { "" };
    format!(
        "Of the {} ms slots in {band}, {all} were hit{by}, and {chosen} of the third that the forecast liked best. \
         Its Brier score is {}, and that of a constant {}.",
        (1e6 * score.slot_s).round() / 1e3,
        number(score.brier),
        number(score.brier_of_constant),
    )
}

fn slots(score: &SlotScore) -> Table<String> {
    let named = [("all", &score.all), ("the best third", &score.chosen)];
    let groups = named.into_iter().chain(score.reliability.iter().map(|group| ("by probability", group)));
    let row = |(name, group): (&str, &SlotGroup)| {
        vec![name.to_owned(), group.slots.to_string(), percent(group.mean_probability), percent(group.share_clear)]
    };
    Table {
        title: "Slots",
        headers: &["Group", "Slots", "Probability given", "Then clear"],
        rows: groups.filter(|(_, group)| group.slots > 0).map(row).collect(),
        note: "Slots are planned 100 ms at a time. The two shares should agree in every row.",
    }
}

const ANCHORS_NOTE: &str = "Events in which the central's first packet was heard and answered. With an honest sigma, \
                            95 % of errors lie within two.";
const FIRST_PACKETS_NOTE: &str =
    "All events. Where only the peripheral was heard, its packet is 230 µs or more after the anchor.";

/// The total, and then each link with its time to lock.
fn rows(evaluation: &Evaluation, cells: impl Fn(&Score, Option<f64>) -> Vec<String>) -> Vec<Vec<String>> {
    let total = (evaluation.connections.len() > 1).then(|| ("all".to_owned(), &evaluation.total, None));
    let links =
        evaluation.connections.iter().map(|link| (link.access_address.to_string(), &link.score, link.time_to_lock_s));
    total.into_iter().chain(links).map(|(name, score, lock_s)| [vec![name], cells(score, lock_s)].concat()).collect()
}

fn events(evaluation: &Evaluation) -> Table<String> {
    let cells = |score: &Score, lock_s| {
        let counts = [score.events, score.predictions].map(|count| count.to_string());
        let shares = [score.precision, score.recall, score.within_duration].map(percent);
        [number(lock_s)].into_iter().chain(counts).chain(shares).collect()
    };
    Table {
        title: "Events",
        headers: &["Address", "Lock s", "Heard", "Predicted", "Precision", "Recall", "Within duration"],
        rows: rows(evaluation, cells),
        note: "On the channels listened to. A right prediction that the receiver failed to hear counts against precision.",
    }
}

fn errors(
    evaluation: &Evaluation,
    pick: fn(&Score) -> &Errors,
    title: &'static str,
    note: &'static str,
) -> Table<String> {
    let cells = |score: &Score, _| {
        let Errors { count, rms_us, median_us, p95_us, within_two_sigma, .. } = *pick(score);
        vec![count.to_string(), number(rms_us), number(median_us), number(p95_us), percent(within_two_sigma)]
    };
    let headers = &["Address", "Events", "RMS µs", "Median µs", "95 % µs", "Within 2 sigma"];
    Table { title, headers, rows: rows(evaluation, cells), note }
}

fn reliability(evaluation: &Evaluation) -> Table<String> {
    let rows = (evaluation.reliability.iter())
        .map(|group| vec![percent(group.mean_probability), percent(group.share_heard), group.predictions.to_string()]);
    Table {
        title: "Reliability of probability",
        headers: &["Probability given", "Then heard", "Predictions"],
        rows: rows.collect(),
        note: "Training included. The two should agree, but for the share of events that the receiver misses.",
    }
}

fn error_plot(evaluation: &Evaluation, size: (u32, u32)) -> Option<String> {
    let Score { anchors, first_packets, .. } = &evaluation.total;
    figures::errors(size, &[("true anchors", &anchors.distribution), ("first packets", &first_packets.distribution)])
}

/// The error distribution alone.
pub(crate) fn svg(evaluation: &Evaluation) -> String {
    let size = (2 * WIDE.0 / 3, WIDE.1);
    let empty = || plot(size, &Axis::linear("no event was foretold", 0.0..1.0), &Axis::linear("", 0.0..1.0), &[]);
    error_plot(evaluation, size).unwrap_or_else(empty)
}

pub(crate) fn html(evaluation: &Evaluation, input: AnalysisPage) -> String {
    let (summary, parts, total) = (summary(evaluation), input.parts(), &evaluation.total);
    let tiles = [
        ("RMS error", with_unit(total.anchors.rms_us, "µs")),
        ("Median", with_unit(total.anchors.median_us, "µs")),
        ("95th percentile", with_unit(total.anchors.p95_us, "µs")),
        ("Within 2 sigma", percent(total.anchors.within_two_sigma)),
        ("Precision", percent(total.precision)),
        ("Recall", percent(total.recall)),
    ];
    let caption = "The share of foretold events that lay further from their prediction than this.";
    let body = html! {
        (page::tiles(&tiles)) (page::findings(&summary))
        .pair { (figure("Error distribution", error_plot(evaluation, HALF), caption)) (parts.drift()) }
        (page::tables(&summary))
        @if evaluation.method == Method::Paper { p { "What follows is from hopcast's tracker, not the paper's method." } }
        (parts.links()) (parts.timeline())
    };
    page::page("evaluation", &parts.name, body)
}
