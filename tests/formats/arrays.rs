//! IQ as MATLAB, NumPy and text exports hold it.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::folder::{CLIP, Finished, Folder, TUNING, assert_one_error, assert_packets};
use super::limits::capped;
use crate::common::{self, real_data, tool};

/// The clip's I or Q, in counts.
fn part(which: usize) -> Vec<f64> {
    CLIP.ci8[which..].iter().step_by(2).map(|&byte| f64::from(byte as i8)).collect()
}

fn element(kind: u32, body: &[u8]) -> Vec<u8> {
    let padding = vec![0; body.len().next_multiple_of(8) - body.len()];
    [&kind.to_le_bytes()[..], &(body.len() as u32).to_le_bytes(), body, &padding].concat()
}

fn matrix(name: &str, flags: u32, shape: [usize; 2], content: &[u8]) -> Vec<u8> {
    let words = |words: [u32; 2]| words.map(u32::to_le_bytes).concat();
    let labels =
        [element(6, &words([flags, 0])), element(5, &words(shape.map(|len| len as u32))), element(1, name.as_bytes())];
    element(14, &[&labels.concat(), content].concat())
}

/// Doubles: real with one part, and complex with two.
fn doubles(name: &str, shape: [usize; 2], parts: &[Vec<f64>]) -> Vec<u8> {
    let stored =
        |values: &Vec<f64>| element(9, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>());
    matrix(name, if parts.len() == 2 { 0x806 } else { 6 }, shape, &parts.iter().flat_map(stored).collect::<Vec<_>>())
}

fn scalar(name: &str, value: f64) -> Vec<u8> {
    doubles(name, [1, 1], &[vec![value]])
}

fn structure(name: &str, field: &str, value: Vec<u8>) -> Vec<u8> {
    matrix(
        name,
        2,
        [1, 1],
        &[element(5, &32_u32.to_le_bytes()), element(1, format!("{field:\0<32}").as_bytes()), value].concat(),
    )
}

fn compressed(variable: Vec<u8>) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&variable).unwrap();
    let body = encoder.finish().unwrap();
    [&15_u32.to_le_bytes()[..], &(body.len() as u32).to_le_bytes(), &body].concat()
}

fn mat(variables: &[Vec<u8>]) -> Folder {
    Folder::with(
        "a.mat",
        [format!("{:124}", "MATLAB 5.0 MAT-file").as_bytes(), b"\0\x01IM", &variables.concat()].concat(),
    )
}

#[test]
fn a_mat_file_gives_its_samples_and_rate_however_they_are_arranged() {
    let (len, both) = (CLIP.ci8.len() / 2, [part(0), part(1)]);
    let in_turns: Vec<f64> = CLIP.ci8.iter().map(|&byte| f64::from(byte as i8)).collect();
    let (i, q) = (doubles("rx_I", [1, len], &both[..1]), doubles("rx_Q", [1, len], &both[1..]));
    let taps = doubles("taps", [1, 8], &[vec![1.0; 8], vec![0.0; 8]]);
    for samples in [
        vec![doubles("wave", [len, 1], &both), taps],
        vec![compressed(structure("capture", "iq", doubles("", [1, len], &both)))],
        vec![doubles("columns", [len, 2], &[both.concat()])],
        vec![doubles("rows", [2, len], &[in_turns])],
        vec![compressed(q.clone()), compressed(i.clone())],
        vec![doubles("iq", [1, len], &both), i, q],
    ] {
        let settings = vec![structure("info", "fs", scalar("", 4e6)), scalar("Fc_MHz", 2440.0)];
        assert_packets(&mat(&[samples, settings].concat()).packets("a.mat"), &CLIP.packets);
    }
}

#[test]
fn where_several_variables_could_be_meant_it_asks() {
    let len = CLIP.ci8.len() / 2;
    let [a, b] = [("a", 0), ("b", 1)].map(|(name, which)| doubles(name, [1, len], &[part(which)]));
    let (tx, rx) = (doubles("tx", [1, len], &[part(1), part(0)]), doubles("rx", [1, len], &[part(0), part(1)]));
    let folder = mat(&[tx, rx, a.clone(), b.clone()]);
    folder.assert_refused(&format!("decode a.mat {TUNING}"), &["a.mat", "--variable tx (", "--variable rx ("]);
    folder.assert_refused(&format!("decode a.mat {TUNING} --variable iq"), &["\"iq\" names no", "tx (1x"]);
    for variable in ["rx", "a,b"] {
        assert_packets(&folder.packets(&format!("a.mat {TUNING} --variable {variable}")), &CLIP.packets);
    }
    let padded = |name, order: [usize; 2]| {
        doubles(
            name,
            [1, len + 40_000],
            &order.map(|which| [vec![0.0; 20_000], part(which), vec![0.0; 20_000]].concat()),
        )
    };
    mat(&[padded("tx", [1, 0]), padded("rx", [0, 1])]).assert_refused(&format!("decode a.mat {TUNING}"), &["several"]);
    mat(&[a, b]).assert_refused(&format!("decode a.mat {TUNING}"), &["no complex samples", "--variable I,Q"]);
}

#[test]
fn the_rate_is_the_plainest_and_nearest_and_two_alike_are_asked_about() {
    let wave = structure("rx", "iq", doubles("", [CLIP.ci8.len() / 2, 1], &[part(0), part(1)]));
    let rate = |scope: &str, hertz| structure(scope, "fs", scalar("", hertz));
    for settings in [
        [scalar("rate", 1e6), scalar("fs", 4e6)],
        [rate("tx", 8e6), rate("rx", 4e6)],
        [scalar("XDelta", 250e-9), scalar("InputCenter", 2440e6)],
    ] {
        assert_packets(&mat(&[settings.concat(), wave.clone()]).packets("a.mat --center 2440M"), &CLIP.packets);
    }
    let folder = mat(&[rate("a", 8e6), rate("b", 4e6), wave]);
    folder.assert_refused("decode a.mat --center 2440M", &["a.fs gives 8M, but b.fs gives 4M", "--rate"]);
    assert_packets(&folder.packets(&format!("a.mat {TUNING}")), &CLIP.packets);
}

#[test]
fn a_mat_file_that_is_cut_is_read_as_far_as_it_goes_and_one_past_a_limit_is_refused() {
    let whole = doubles("wave", [CLIP.ci8.len() / 2, 1], &[part(0), part(1)]);
    let found =
        mat(&[whole[..whole.len() - 100].to_vec()]).packets_with_warning(&format!("a.mat {TUNING}"), "cut short");
    assert_packets(&found, &CLIP.packets);
    let nested = (0..20).fold(scalar("", 1.0), |inner, _| structure("s", "field", inner));
    let many = vec![doubles("x", [2, 1], &[vec![0.0; 2]]); 10_001];
    for (variables, limit) in [(vec![nested], "16 deep"), (many, "10000 arrays")] {
        assert_one_error(&mut capped(&mat(&variables), "", "decode a.mat"), &[limit]);
    }
}

#[needs::test(h5py)]
fn every_arrangement_that_numpy_saves_is_read() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    let script = "import numpy as np
x = np.fromfile('a.ci8', 'i1'); pairs = x.reshape(-1, 2); z = (pairs[:, 0] + 1j * pairs[:, 1]) / 128
arrays = [z, z.astype('>c8'), z[None, :], pairs, pairs.astype('i8'), pairs.T.copy(), np.asfortranarray(pairs),
          (256 * x.astype('i2')).view([('re', 'i2'), ('im', 'i2')])]
for number, array in enumerate(arrays): np.save(f'{number}.npy', array)
np.save('flat.npy', x); np.save('words.npy', ['a']); np.save('two.npy', np.stack([z, 0 * z], 1)); np.savez('a.npz', z)";
    common::stdout(std::process::Command::new(tool("python3")).current_dir(folder.path("")).args(["-c", script]));
    for number in 0..8 {
        assert_packets(&folder.packets(&format!("{number}.npy {TUNING}")), &CLIP.packets);
    }
    assert_packets(&folder.packets(&format!("flat.npy {TUNING} --format ci8")), &CLIP.packets);
    assert_packets(&folder.packets_with_warning(&format!("two.npy {TUNING}"), "first of the 2"), &CLIP.packets);
    for (name, words) in
        [("flat.npy", "--format"), ("words.npy", "no samples"), ("a.npz", "unzip"), ("0.npy", "--rate")]
    {
        folder.assert_refused(&format!("decode {name}"), &[name, words]);
    }
}

#[test]
fn a_numpy_header_past_a_limit_is_refused() {
    let huge = format!("{{'descr':'<c8','fortran_order':False,'shape':({0},{0})}}", 1_u64 << 40);
    let nested = ["[", "{", "("].map(|bracket| (bracket.repeat(500), "no plain array"));
    for (header, limit) in [(" ".repeat(9000), "8 KiB"), (huge, "no complex samples")].into_iter().chain(nested) {
        let bytes = [&b"\x93NUMPY\x01\0"[..], &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat();
        assert!(common::failure(&mut capped(&Folder::with("a.npy", bytes), "", "decode a.npy"), 1).contains(limit));
    }
}

#[test]
fn samples_as_text_are_read_in_each_usual_spelling() {
    type Spelling = fn(usize, f64, f64) -> String;
    let spellings: [(&str, Spelling); 11] = [
        ("Tab 4\nXDelta\t2.5E-07\nY\n", |_, i, q| format!("{i}\t{q}\n")),
        ("Run 4\nt_us,I,Q\n", |n, i, q| format!("{},{i},{q}\n", 7.0 + n as f64 / 4.0)),
        ("// Export\n// Sample Rate: 4 MHz\n", |_, i, q| format!("{i} {q}\n")),
        ("", |_, i, q| format!("{i},{q}\r\n")),
        ("# I and Q in counts\n", |_, i, q| format!("({i}, {q})\n")),
        ("fs=4e6\nTime (s);Q (V);I (V)\n", |n, i, q| format!("{n};{};{}\n", q / 128.0, i / 128.0).replace('.', ",")),
        ("# real,imag\n", |_, i, q| format!("{:e},{:e}\n", i / 128.0, q / 128.0)),
        ("", |_, i, q| format!(" ({:e}{:+e}j)\n", i / 128.0, q / 128.0)),
        ("", |_, i, q| format!("{i} {} {}i\n", if q < 0.0 { '-' } else { '+' }, q.abs())),
        ("", |_, i, q| format!("{i}{q:+}i,")),
        ("", |_, i, q| format!("{}\t{}\n", i + 128.0, q + 128.0)),
    ];
    for (header, spell) in spellings {
        let rows = part(0).into_iter().zip(part(1)).enumerate().map(|(n, (i, q))| spell(n, i, q));
        let folder = Folder::with("a.txt", rows.fold(header.to_owned(), |text, row| text + &row));
        let tuning = if header.contains('4') { "--center 2440M" } else { TUNING };
        assert_packets(&folder.packets(&format!("a.txt {tuning}")), &CLIP.packets);
    }
    let rows = "1 -2\n-3 4\n".repeat(2000);
    Folder::with("a.txt", &rows).assert_refused("decode a.txt", &["a.txt", "--rate"]);
    Folder::with("a.txt", format!("{rows}5 x\n6 7\n"))
        .assert_refused(&format!("decode a.txt {TUNING}"), &["line 4001", "\"x\""]);
    // None of these may be passed over or lose its sign.
    for (start, line) in [("I,Q\nn/a,1", 2), ("I,Q\n,1", 2), ("about 0.5,1", 1), ("1,2\n#N/A,1", 2), ("1,2\n(3),1", 2)]
    {
        Folder::with("a.csv", format!("{start}\n{}", rows.replace(' ', ",")))
            .assert_refused(&format!("decode a.csv {TUNING}"), &[&format!("line {line}:"), "a sample cannot be"]);
    }
    let endless = "tr '\\0' 1 < /dev/zero 2> /dev/null |";
    assert_one_error(&mut capped(&Folder::new(), endless, "decode - --format iq-text"), &["more than 32 MiB"]);
}

#[test]
fn i_and_q_may_lie_in_the_first_256_columns_of_text() {
    let table = |before: usize| {
        let (titles, cells) = ("x,".repeat(before), "0,".repeat(before));
        let rows = part(0).into_iter().zip(part(1)).map(|(i, q)| format!("{cells}{i},{q}\n"));
        Folder::with("a.csv", rows.fold(format!("{titles}I,Q\n"), |text, row| text + &row))
    };
    assert_packets(&table(254).packets(&format!("a.csv {TUNING} --format iq-text")), &CLIP.packets);
    table(255).assert_refused(&format!("decode a.csv {TUNING} --format iq-text"), &["a.csv", "first 256"]);
}

#[test]
fn eight_receivers_may_lie_side_by_side() {
    let table = |rows: usize| mat(&[doubles("rx", [CLIP.ci8.len() / 2, rows], &[0, 1].map(|n| part(n).repeat(rows)))]);
    assert_packets(&table(8).packets_with_warning(&format!("a.mat {TUNING}"), "first of the 8"), &CLIP.packets);
    table(9).assert_refused(&format!("decode a.mat {TUNING}"), &["a.mat", "x9, complex"]);
}

#[needs::test(real_data)]
fn real_exports_give_their_test_packet() {
    for input in ["test-mode.mat", "test-mode.txt --rate 16M", "test-mode-generator.bwv"] {
        let run =
            Finished::of(&mut common::hopcast(&real_data("faults"), &format!("decode {input} --center 2440M --json")));
        let packets = common::json_values(&run.stdout);
        assert_eq!(run.stderr, "");
        assert!(packets.len() == 1 && packets[0]["crc"] == "ok", "{input}: {packets:?}");
        assert!(packets[0]["pdu"].as_str().unwrap().starts_with("0025ffc1fbe84c90"));
    }
}
