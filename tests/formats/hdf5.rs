//! HDF5, held against h5py in both directions.

use std::process::Command;

use serde_json::{Value, json};

use super::folder::{CLIP, CLIP_RATE_HZ, Folder, LINKS, assert_packets, delayed, seconds};
use super::limits::capped;
use crate::common::{self, tool};

/// What a few lines print, with `h5py`, `numpy as np` and `json` imported.
fn python(folder: &Folder, lines: &str) -> String {
    let script = format!("import h5py, json, numpy as np\n{lines}");
    common::stdout(Command::new(tool("python3")).current_dir(folder.path("")).args(["-c", &script]))
}

#[needs::test(h5py)]
fn h5py_reads_the_tables_with_their_units_and_provenance() {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    let accesses = common::json_values(&folder.run("predict a.jsonl --json -o a.h5").stdout);
    let lines = r#"
f = h5py.File('a.h5')
print(json.dumps([int(f.attrs['hopcast_format_version']), list(f.attrs['sources']), sorted(f)]))
print(json.dumps([len(t.attrs['units']) == len(t.dtype.names) and t.maxshape == (None,) for t in f.values()]))
print(json.dumps([[int(p['time_ns']), int(p['channel']), p['pdu'].tobytes().hex(), p['crc'].decode()] for p in f['packets'][:]]))
print(json.dumps(sorted(['%08x' % c['access_address'], c['interval_ms'], '%010x' % c['channel_map']] for c in f['connections'][:])))
print(json.dumps([[int(a['time_ns']), int(a['channel'])] for a in f['accesses'][:]]))"#;
    let text = python(&folder, lines);
    let nanos = |row: &Value| (seconds(row) * 1e9).round() as i64;
    let table = |rows: &[Value], row: &dyn Fn(&Value) -> Value| rows.iter().map(row).collect::<Value>();
    let names =
        "accesses bursts channels classic_accesses connections emitters listening packets piconets slots windows";
    let names: Vec<_> = names.split(' ').collect();
    let expected = [
        json!([1, ["a.jsonl"], names]),
        vec![true; names.len()].into(),
        table(&folder.json("a.jsonl"), &|p| json!([nanos(p), p["channel"], p["pdu"], p["crc"]])),
        table(&folder.true_connections("a"), &|c| json!([c["access_address"], c["interval_ms"], c["channel_map"]])),
        table(&accesses, &|access| json!([nanos(access), access["channel"]])),
    ];
    assert!(accesses.len() > 100);
    assert_eq!(common::json_values(&text), expected);
}

#[needs::test(h5py)]
fn iq_is_read_as_h5py_matlab_and_digital_rf_store_it() {
    let folder = Folder::with("clip", &CLIP.ci8);
    let lines = r#"
pairs = np.fromfile('clip', 'i1').reshape(-1, 2)
iq = (pairs[:, 0] + 1j * pairs[:, 1]) / 128
with h5py.File('complex.h5', 'w') as f:
    f.create_dataset('run/iq', data=iq.astype('c8'), compression='gzip').attrs['sample_rate'] = 4e6
    f.attrs['center_frequency'] = '2.44 GHz'
with h5py.File('matlab.mat', 'w', userblock_size=512) as f:
    f['x'], f['fs'], f['fc'] = iq.view([('real', 'f8'), ('imag', 'f8')])[None], [[4e6]], [[2440e6]]
with h5py.File('megahertz.h5', 'w') as f:
    f['x'], f['fs'], f['fc'] = iq, 4, 2440
with h5py.File('columns.h5', 'w') as f:
    f['samples'] = (pairs.astype('i2') * 256).astype('>i2')
    f.attrs.update({'Sample Rate (MHz)': 4, 'Centre Frequency (MHz)': 2440})
with h5py.File('rf.h5', 'w') as f:
    f['rf_data'] = np.vstack([pairs, pairs]).view([('r', 'i1'), ('i', 'i1')])
    f['rf_data'].attrs.update(sample_rate_numerator=8000000, sample_rate_denominator=2)
    f['rf_data_index'] = np.array([[7 * 10**15, 0], [7 * 10**15 + 10**6, len(pairs)]], 'u8')"#;
    python(&folder, lines);
    for name in ["complex.h5", "matlab.mat", "columns.h5", "megahertz.h5 --rate 4M --center 2440M"] {
        assert_packets(&folder.packets(name), &CLIP.packets);
    }
    folder.assert_refused("decode megahertz.h5", &["megahertz.h5", "rate"]);
    let twice = [CLIP.packets.clone(), delayed(&CLIP.packets, 1e6 / CLIP_RATE_HZ)].concat();
    assert_packets(&folder.packets("rf.h5 --center 2440M"), &twice);
    folder.assert_refused("decode rf.h5", &["rf.h5", "--center"]);
}

#[needs::test(h5py)]
fn a_file_that_cannot_be_used_is_refused_at_little_cost() {
    let folder = Folder::new();
    folder.simulate("-o ours.h5 --duration 200ms");
    let bytes = folder.read("ours.h5");
    folder.write("cut.h5", &bytes[..bytes.len() / 2]);
    folder.write("newer.h5", &bytes);
    folder.write("narrow.h5", &bytes);
    let lines = r#"
h5py.File('newer.h5', 'a').attrs['hopcast_format_version'] = 2
with h5py.File('narrow.h5', 'a') as f:
    f['packets'] = f.pop('packets')['time_ns', 'channel']
h5py.File('real.h5', 'w')['x'] = np.zeros(100)
h5py.File('hollow.h5', 'w').create_dataset('iq', (10**13,), 'c8', chunks=(4096,))
h5py.File('chunk.h5', 'w').create_dataset('iq', (2**25 + 1,), 'c8', chunks=(2**25 + 1,), compression='gzip')
h5py.File('rows.h5', 'w')['iq'] = np.ones((9, 200), 'c8')
with h5py.File('runs.h5', 'w') as f:
    f['iq'], f['fs'], f['fc'] = np.ones(200, 'c8'), 4e6, 2440e6
    f.create_dataset('iq_index', (10**6 + 1, 2), 'u8', chunks=(4096, 2))
with h5py.File('loop.h5', 'w') as f:
    f['a/b'] = f.create_group('a')"#;
    python(&folder, lines);
    for (name, fault) in [
        ("cut.h5", "truncated"),
        ("newer.h5", "version 2"),
        ("narrow.h5", "no column access_address"),
        ("real.h5", "neither complex samples"),
        ("hollow.h5", "hardly any"),
        ("chunk.h5", "256 MiB"),
        ("rows.h5", "order of time"),
        ("runs.h5", "at most 1000000"),
        ("loop.h5", "groups and datasets"),
    ] {
        super::folder::assert_one_error(&mut capped(&folder, "", &format!("analyze {name}")), &[name, fault]);
    }
}
