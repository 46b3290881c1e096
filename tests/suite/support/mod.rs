//! What the tests share. `rules`, `oracle`, `generator` and `graphs` use nothing of the crate under test.

pub mod constructs;
pub mod generator;
mod graphs;
pub mod oracle;
pub mod process;
pub mod rules;

use tertium::{Facts, Model, Options, Program, Strategy};

/// Thresholds that send small programs down each path of the engine.
pub const TUNINGS: [(&str, &str); 13] = [
    ("default", "{}"),
    (
        "dataflow rounds only, in tiny pages",
        r#"{"trips_per_copy":0,"filter_percent":100,"commit_steps":0,"thin_rows":0,"stalled_rounds":999,"max_stalled_rounds":999,"page_cells":6,"lookahead_gap":1,"buffer_cells":10,"filtered_rows":0,"epoch_rounds":3,"direct_cells":0,"delta_percent":9999999,"delta_cells":99,"wasted_rows":1,"waste_ratio":99,"fork_cells":1}"#,
    ),
    (
        "sequential rounds, handed back often",
        r#"{"filter_percent":100,"thin_rows":2,"even_rows":1,"thick_ratio":3,"heavy_rows":1,"heavy_ratio":0,"epoch_rounds":1,"gift_rows":1,"stalled_rounds":1,"page_cells":16,"dictionary_bytes":200,"wave_bytes":8}"#,
    ),
    (
        "sequential rounds and early grounding",
        r#"{"trips_per_copy":0,"thin_rows":1000,"even_rows":1000,"epoch_rounds":1,"backlog_bytes":8}"#,
    ),
    (
        "grounding refused, so nested scopes; only constants are heavy",
        r#"{"heavy_rows":1,"heavy_ratio":0,"ground_rows":0,"max_stalled_rounds":0}"#,
    ),
    (
        "everything spilled",
        r#"{"extreme_ratio":0,"filter_percent":100,"commit_steps":150,"commits_ahead":1,"page_budget":0,"page_cells":12,"lookahead_gap":1,"buffer_cells":24,"thin_rows":3,"block_bytes":16,"dictionary_bytes":0,"ranked_values":2,"backlog_bytes":8,"direct_cells":8,"gift_rows":1,"fork_cells":1}"#,
    ),
    (
        "lookups wherever possible",
        r#"{"extreme_ratio":0,"filter_percent":100,"replanned_rows":1,"local_rows":0,"commit_steps":0,"demand_ratio":1,"kept_ratio":0,"repeat_ratio":0,"delta_percent":9999999,"lookup_rows":0,"sieve_ratio":0,"narrowed_matches":0,"trial_matches":1,"groups_per_worker":1,"cached_keys":0,"thin_rows":0,"buffer_cells":12,"page_cells":12,"epoch_rounds":3,"direct_cells":8,"wasted_rows":1,"waste_ratio":99,"rows_per_round":0,"rent_ratio":9,"gift_rows":1}"#,
    ),
    (
        "a few heavy keys",
        r#"{"replanned_rows":0,"commit_steps":70,"demand_ratio":2,"kept_ratio":0,"repeat_ratio":0,"delta_percent":9999999,"wide_joins":6,"groups_per_worker":0,"heavy_rows":1,"heavy_ratio":1,"many_workers":1,"gift_rows":1,"buffer_cells":2,"thin_rows":2,"epoch_rounds":3}"#,
    ),
    (
        "many heavy keys, and some lookups",
        r#"{"extreme_ratio":0,"filter_percent":100,"lookahead_gap":1,"heavy_rows":1,"heavy_ratio":4,"load_percent":0,"hub_ratio":0,"delta_percent":0,"lookup_rows":4,"sieve_ratio":0,"narrowed_matches":0,"thin_rows":0,"epoch_rounds":2,"direct_cells":8,"wasted_rows":1,"waste_ratio":99,"rows_per_round":0,"rent_ratio":9}"#,
    ),
    (
        "groups followed apart, and some handed back",
        r#"{"many_clauses":2,"group_trips":0,"local_rows":0,"thin_local_rounds":2,"groups_per_worker":0,"sieve_ratio":0,"trial_matches":2,"narrowed_matches":0,"groups_at_once":2,"group_rows":7,"gift_rows":1,"buffer_cells":8,"page_cells":8,"fork_cells":1}"#,
    ),
    (
        "forks at every chance",
        r#"{"extreme_ratio":0,"fork_cells":0,"home_crowding":0,"home_values":1,"many_workers":1,"local_rows":0,"groups_per_worker":0,"lookup_rows":0,"sieve_ratio":0,"rows_per_round":0,"rent_ratio":9,"thin_rows":0,"group_rows":12,"page_cells":4}"#,
    ),
    (
        "bitmaps and slices between threads",
        r#"{"many_workers":1,"marks_per_word":0,"buffer_cells":3,"page_cells":16,"thin_rows":0,"local_rows":0,"direct_cells":16,"fork_cells":1}"#,
    ),
    (
        "solos, some given up, beside heavy keys",
        r#"{"solo_goals":0,"solo_cells":5,"heavy_rows":1,"heavy_ratio":3,"load_percent":0,"page_cells":8,"fork_cells":1}"#,
    ),
];

pub fn options(workers: usize, strategy: Strategy, tuning: &str) -> Options {
    let mut options = Options::default();
    (options.workers, options.strategy, options.tuning) = (Some(workers), strategy, Some(tuning.to_owned()));
    options.timeout = Some(std::time::Duration::from_secs(300));
    options
}

/// The printed model.
pub fn solve_with(text: &str, facts: &Facts, options: &Options) -> tertium::Result<String> {
    Ok(printed(&Program::parse(text)?.solve(facts, options)?))
}

pub fn printed(model: &Model) -> String {
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

pub fn solve(text: &str) -> String {
    solve_with(text, &Facts::new(), &options(2, Strategy::Auto, "{}")).unwrap_or_else(|error| panic!("{error}"))
}

/// `usual` seeds, or those that `TERTIUM_SEEDS=FROM..TO` names.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let chosen = std::env::var("TERTIUM_SEEDS").ok();
    chosen.map_or(0..usual, |range| {
        range.split_once("..").map(|(from, to)| from.parse().unwrap()..to.parse().unwrap()).unwrap()
    })
}
