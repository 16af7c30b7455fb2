//! Man pages and completions.

use std::fs;

use crate::common::{hopcast, stdout};

#[test]
fn every_command_has_a_page_and_is_completed() {
    let folder = tempfile::tempdir().unwrap();
    stdout(&mut hopcast(folder.path(), "manual prefix"));
    let read = |path: &str| fs::read_to_string(folder.path().join("prefix/share").join(path)).unwrap();
    let scripts = [
        "bash-completion/completions/hopcast",
        "zsh/site-functions/_hopcast",
        "fish/vendor_completions.d/hopcast.fish",
    ];
    for command in [
        "analyze", "predict", "decode", "evaluate", "compare", "live", "record", "devices", "check", "fuse", "simulate",
    ] {
        assert!(read("man/man1/hopcast.1").contains(&format!("hopcast\\-{command}(1)")));
        assert!(read(&format!("man/man1/hopcast-{command}.1")).contains(".SH OPTIONS"));
        assert!(scripts.iter().all(|script| read(script).contains(command)));
    }
}
