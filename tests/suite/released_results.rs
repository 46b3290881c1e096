//! Result files that the release wrote. They are never written again.

use crate::support::process::Scratch;

const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release");

#[test]
fn result_files_of_the_release_open_whole() {
    let model = std::fs::read_to_string(format!("{RELEASE}/model.lp")).unwrap();
    for folder in ["csv", "csv-parts", "tsv", "lp", "jsonl", "parquet"] {
        let line = format!("tertium run '{RELEASE}/shown.lp' -F '{RELEASE}/{folder}'");
        let outcome = Scratch::new().run(&line);
        // An empty file of statements names no predicate.
        let complaints = outcome.err.lines().filter(|line| line.starts_with("warning") && !line.contains("nothing/1"));
        assert_eq!(complaints.count(), 0, "{folder}: {}", outcome.err);
        assert_eq!(outcome.says(0, &[]), model, "{folder}");
    }
}

#[test]
fn the_same_program_still_prints_the_same_model() {
    let model = std::fs::read_to_string(format!("{RELEASE}/model.lp")).unwrap();
    assert_eq!(Scratch::new().run(&format!("tertium run '{RELEASE}/program.lp' --strict")).clean(), model);
}
