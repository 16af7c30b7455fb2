//! CSV, JSON Lines and the InSecTT dataset as inputs.

use serde_json::{Value, json};

use super::folder::{Folder, fields};
use crate::common::{self, real_data};

const CSV: &str = "time_s,channel,access_address\n0.5,22,481ad7d7\n1.250000001,9,00e12345\n1234.75,22,481ad7d7\n";

const JSON_LINES: &str = r#"{"time_s":0.5,"channel":22,"access_address":"481ad7d7"}
{"time_s":1.250000001,"channel":9,"access_address":"00e12345"}
{"time_s":1234.75,"channel":22,"access_address":"481ad7d7"}
"#;

fn rows() -> Vec<Value> {
    common::json_values(JSON_LINES)
}

fn essentials(packets: &[Value]) -> Vec<Value> {
    fields(packets, &["time_s", "channel", "access_address"])
}

#[track_caller]
fn assert_reads_as_the_clean_file(name: &str, bytes: impl AsRef<[u8]>) {
    let packets = Folder::with(name, &bytes).packets(name);
    assert_eq!(essentials(&packets), rows(), "{}", String::from_utf8_lossy(bytes.as_ref()));
}

#[test]
fn text_may_come_in_any_usual_encoding() {
    for (name, text) in [("a.csv", CSV), ("a.jsonl", JSON_LINES)] {
        for text in [text.to_owned(), format!("\u{feff}{text}")] {
            assert_reads_as_the_clean_file(name, text.replace('\n', "\r\n"));
            assert_reads_as_the_clean_file(name, text.replace('\n', "\r"));
            assert_reads_as_the_clean_file(name, text.trim_end());
            for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_reads_as_the_clean_file(name, text.encode_utf16().flat_map(bytes).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn csv_may_be_saved_as_spreadsheets_and_people_do() {
    let lines: Vec<_> = CSV.lines().collect();
    for text in [
        CSV.replace(',', ";").replace('.', ","),
        CSV.replace(',', "\t"),
        CSV.replace(',', " | "),
        CSV.replace(',', "    "),
        CSV.to_uppercase(),
        CSV.replace("1234.75", "\"1,234.75\""),
        CSV.replace(',', ";").replace("1234.75", "1 234.75").replace("00e12345", "0x00E12345"),
        format!("sep=,\nTime of each packet, hall 2\n\n{}", CSV.replace('\n', "\n,,\n\n")),
        format!("# exported\n{}", CSV.replace('\n', ",\n")),
        [lines[0], lines[3], lines[1], lines[0], lines[2]].join("\n"),
        "Note,AA,Time (ms),MHz\n\"a, \"\"b\"\"\",481ad7d7,500,2450\n,e12345,1250.000001,2422\n,481ad7d7,1.23475E+06,2450\n".into(),
        "frame.time_relative,btle_rf.channel,btle.access_address\n.5,24,0x481ad7d7\n1.250000001,10,0x00e12345\n1234.75,24.0,0x481ad7d7\n".into(),
    ] {
        assert_reads_as_the_clean_file("a.csv", text);
    }
    assert_reads_as_the_clean_file("a.csv", [b"Me\xdfreihe\n", CSV.as_bytes()].concat());
    for micro in ["µ".as_bytes(), "μ".as_bytes(), b"\xb5", b"\xe6", b"?"] {
        let rows = b"s),ch,aa\n500000,22,481ad7d7\n1250000.001,9,00e12345\n1234750000,22,481ad7d7\n";
        assert_reads_as_the_clean_file("a.csv", [b"Time (", micro, rows].concat());
    }
}

#[test]
fn a_date_in_a_name_is_no_address() {
    let text = "time,channel,link\n0.5,22,481ad7d7\n";
    for name in ["20250301.csv", "01032025_hall.csv"] {
        Folder::with(name, text).assert_refused(&format!("decode {name}"), &[name, "access_address", "0x"]);
    }
    assert_eq!(Folder::with("0x20250301.csv", text).packets("0x20250301.csv")[0]["access_address"], "20250301");
    let of_a_set = Folder::with("20250301.csv", text);
    of_a_set.write("metadata.json", r#"{"AA": ["20250301"], "sniffed_ch": 22}"#);
    assert_eq!(of_a_set.packets("20250301.csv")[0]["access_address"], "20250301");
}

#[test]
fn a_column_of_times_takes_the_rest_from_its_name_and_an_option() {
    for text in [
        "0,5\n1234,75\n",
        "Time [us]\n500000\n1234750000\n",
        "time\n1970-01-01 00:00:00.5\n1970-01-01T01:20:34.75+01:00\n",
    ] {
        let folder = Folder::with("481ad7d7.csv", text);
        assert_eq!(essentials(&folder.packets("481ad7d7.csv --channels 22")), [rows()[0].clone(), rows()[2].clone()]);
        folder.assert_refused("decode 481ad7d7.csv", &["481ad7d7.csv", "--channels"]);
    }
    Folder::with("a.csv", "time\n1\n").assert_refused("decode a.csv --channels 22", &["access_address"]);
}

#[test]
fn a_cell_that_cannot_be_trusted_is_named_with_its_line() {
    for (text, words) in [
        (CSV.replace("1.250000001", "soon"), ["line 3", "soon"]),
        (CSV.replace("1.250000001", ""), ["line 3", "the time"]),
        (CSV.replace("1.250000001", "1,25"), ["line 3", "decimal commas"]),
        (CSV.replace("1234.75", "\"1,234\""), ["line 4", "decimal mark"]),
        ("time,ch,aa,carrier_offset_hz\n0.5,1,481ad7d7,\"-72,715\"\n".into(), ["line 2", "thousands separators"]),
        (CSV.replace(",9,", ",\x1b[32m9,"), ["line 3", "the channel"]),
        (CSV.replace(",9,", ",40,"), ["line 3", "0 to 39"]),
        (CSV.replace("00e12345", "4.81E+7719"), ["line 3", "spreadsheet"]),
        (CSV.replace(",9,00e12345", ""), ["line 3", "the channel"]),
        (CSV.replace("time_s", "when"), ["a.csv", "time column"]),
        (format!("\n\n{}", CSV.replace(",9,", ",x,")).replace('\n', "\r\n"), ["line 5", "\"x\""]),
    ] {
        Folder::with("a.csv", text).assert_refused("analyze a.csv", &words);
    }
}

#[test]
fn json_may_be_laid_out_in_any_way() {
    let document = json!({"packets": rows(), "version": 1});
    for text in [
        rows().iter().map(|row| format!("{row:#}\n")).collect(),
        Value::from(rows()).to_string(),
        format!("{:#}", Value::from(rows())),
        document.to_string(),
        format!("{document:#}"),
        JSON_LINES.replace('}', r#","note":{"a":["}\"",[]]},"pdu":null}"#),
        JSON_LINES.replace("22", "\"22\"").replace("0.5", "5e-1").replace('\n', "\n\n\u{feff}"),
    ] {
        assert_reads_as_the_clean_file("a.json", text);
    }
}

#[test]
fn a_line_that_is_no_packet_is_named() {
    for (text, words) in [
        (JSON_LINES.replace(r#""channel":9,"#, ""), ["line 2", "missing field `channel`"]),
        (JSON_LINES.replace(r#""00e12345""#, "12345678"), ["line 2", "in quotes"]),
        (JSON_LINES.replace(r#"5"}"#, r#"5","phy":"3M"}"#), ["line 2", "coded-s2"]),
        (JSON_LINES.replace(r#"5"}"#, r#"5","pdu":"010"}"#), ["line 2", "two digits a byte"]),
        (JSON_LINES.replace(r#"12345"}"#, ""), ["line 2", "one packet a line"]),
        (JSON_LINES.replace("1.250000001", "NaN"), ["line 2", "NaN"]),
        (format!("// exported\n{}", JSON_LINES.replace(':', ": ").replace(',', ", ")), ["line 1", "// exported"]),
        (JSON_LINES.replace("1.250000001", "1e30"), ["line 2", "time_s"]),
        (JSON_LINES.replacen('\n', "\nwarning: something\n", 1), ["line 2", "one packet a line"]),
        (r#"{"version":2,"packets":[]}"#.to_owned(), ["version 2", "newer hopcast"]),
    ] {
        Folder::with("a.jsonl", text).assert_refused("analyze a.jsonl", &words);
    }
}

#[test]
fn a_cut_list_is_read_as_far_as_it_goes() {
    let document = json!({"packets": rows()}).to_string();
    for (name, text) in [("a.csv", CSV), ("a.jsonl", JSON_LINES), ("a.json", &document)] {
        let found = Folder::with(name, &text[..text.len() - 5]).packets_with_warning(name, "as far as it goes");
        assert_eq!(essentials(&found), rows()[..2]);
    }
    let found = Folder::with("a", document.trim_end_matches("]}")).packets_with_warning("a", "as far as it goes");
    assert_eq!(essentials(&found), rows());
}

#[test]
fn unix_times_keep_every_nanosecond() {
    let folder = Folder::with("a.csv", CSV.replace("1234.75", "1797749196.000000001"));
    assert!(folder.run("decode a.csv --json").stdout.contains(r#""time_s":1797749196.000000001,"#));
}

#[test]
fn an_insectt_set_or_one_of_its_files_gives_headers_with_true_lengths() {
    let header = "t_a,LLID1,LLID0,NESN,SN,MD,CP,RFU1,RFU0,Length\n";
    let folder = Folder::with("set/metadata.json", r#"{"AA":["481ad7d7","00e12345"],"num_obs":[2,1],"sniffed_ch":22}"#);
    folder.write("set/481ad7d7.csv", format!("{header}0.5,1,0,1,1,0,0,0,0,189\n2.0,0,1,0,0,1,0,0,0,186\n"));
    folder.write("set/00e12345.csv", format!("{header}1.0,1,0,0,0,0,0,0,0,189\n"));
    let pdus =
        |input| folder.packets(input).iter().map(|p| format!("{} {}", p["channel"], p["pdu"])).collect::<Vec<_>>();
    assert_eq!(pdus("set"), [r#"22 "0d00""#, r#"22 "0100""#, r#"22 "1207""#]);
    assert_eq!(pdus("set/481ad7d7.csv"), [r#"22 "0d00""#, r#"22 "1207""#]);
    std::fs::remove_file(folder.path("set/00e12345.csv")).unwrap();
    folder.assert_refused("decode set", &["00e12345.csv", "check the path"]);
}

#[needs::test(real_data)]
fn the_real_dataset_is_read_whole() {
    for name in ["dataset_ubertooth/set_1", "dataset_hackrf/set_2"] {
        let set = real_data(&format!("insectt/{name}"));
        let metadata: Value = serde_json::from_slice(&std::fs::read(set.join("metadata.json")).unwrap()).unwrap();
        let packets = common::json(&set, "decode .");
        let listed: u64 = metadata["num_obs"].as_array().unwrap().iter().filter_map(Value::as_u64).sum();
        assert_eq!(packets.len() as u64, listed);
        let empty = packets.iter().filter(|packet| packet["pdu"].as_str().unwrap().ends_with("00")).count();
        assert!(2 * empty > packets.len(), "{name}: {empty} empty packets");
    }
}
