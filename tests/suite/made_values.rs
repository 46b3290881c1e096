//! Recursions that make values, on processes that must agree on their cells, against a direct search.

use std::collections::BTreeSet;

use crate::support::process::Scratch;
use crate::support::seeds;

/// None fits in a cell.
#[derive(Clone, Copy, Debug)]
enum Kind {
    LargeIntegers,
    Decimals,
    Terms,
}

impl Kind {
    /// The value after a walk with those weights, as it is printed.
    fn value(self, weights: &[u64]) -> String {
        let sum: u64 = weights.iter().sum();
        match self {
            Self::LargeIntegers => (1_700_000_000_000 + sum).to_string(),
            Self::Decimals => format!("{sum}.25"),
            Self::Terms => weights.iter().fold("nil".to_owned(), |list, weight| format!("c({weight},{list})")),
        }
    }

    /// The value after `V`, by an edge of weight `W`.
    fn next(self) -> &'static str {
        match self {
            Self::LargeIntegers | Self::Decimals => "V + W",
            Self::Terms => "c(W,V)",
        }
    }
}

/// Walks from a few starts, which end at a depth or before a barred value. Returns the program and its model.
fn walks(seed: u64) -> (String, BTreeSet<String>) {
    const NODES: u64 = 300;
    let mut random = fastrand::Rng::with_seed(seed);
    let kind = [Kind::LargeIntegers, Kind::Decimals, Kind::Terms][seed as usize % 3];
    let depth = random.usize(20..80);
    let sources: Vec<u64> = (0..NODES).chain((0..9).map(|_| random.u64(..NODES))).collect();
    let edges: BTreeSet<(u64, u64, u64)> =
        sources.into_iter().map(|from| (from, random.u64(..NODES), random.u64(1..4))).collect();
    let mut barred = BTreeSet::new();
    let starts = [1, 3, 40][random.usize(..3)];
    let mut model = BTreeSet::new();
    let mut walks: Vec<(u64, u64, Vec<u64>)> = (0..starts).map(|start| (start, start, Vec::new())).collect();
    let mut decided = BTreeSet::new();
    while let Some((start, node, weights)) = walks.pop() {
        let value = kind.value(&weights);
        if decided.insert((node, value.clone())) && weights.len() > 10 && random.u8(..) < 3 {
            barred.insert((node, value.clone()));
        }
        let is_new = !barred.contains(&(node, value.clone()))
            && model.insert(format!("walk({start},{node},{},{value}).", weights.len()));
        for (_, to, weight) in edges.iter().filter(|edge| edge.0 == node && is_new && weights.len() < depth) {
            walks.push((start, *to, [&weights[..], &[*weight]].concat()));
        }
    }
    let mut text = format!("start(0..{}).  #show walk/4, unmatched/1.  barred(-1,0).\n", starts - 1);
    text.extend(edges.iter().map(|(from, to, weight)| format!("e({from},{to},{weight}). ")));
    text.extend(barred.iter().map(|(node, value)| format!("barred({node},{value}). ")));
    let (first, next) = (kind.value(&[]), kind.next());
    // The last rules make the values again, on all workers, and must get the same cells.
    text += &format!(
        "walk(S,S,0,{first}) :- start(S).
         walk(S,Y,N+1,U) :- walk(S,X,N,V), e(X,Y,W), N < {depth}, U = {next}, not barred(Y,U).
         again(U) :- walk(_,X,_,V), e(X,_,W), U = {next}.
         unmatched(V) :- walk(_,_,N,V), N > 0, not again(V)."
    );
    (text, model)
}

const SHORTCUTS: [&str; 6] = [
    "{}",
    r#"{"copied_entry_nanos":0,"trips_per_copy":0,"epoch_rounds":1,"page_cells":8}"#,
    r#"{"copied_entry_nanos":0,"trips_per_copy":2,"epoch_rounds":1,"thin_rows":4,"thick_ratio":1,"rows_per_round":999}"#,
    r#"{"copied_entry_nanos":0,"trips_per_copy":0,"thin_rows":0,"buffer_cells":30}"#,
    r#"{"copied_entry_nanos":0,"trips_per_copy":1,"groups_per_worker":0,"group_trips":5,"fork_cells":0}"#,
    r#"{"copied_entry_nanos":0,"trips_per_copy":0,"epoch_rounds":1,"dictionary_bytes":40000}"#,
];

#[test]
fn values_that_are_made_on_any_process_are_the_same_on_all() {
    let scratch = Scratch::new();
    for seed in seeds(12) {
        let (text, model) = walks(seed);
        scratch.write("p.lp", text);
        for (number, tuning) in (0..).zip(SHORTCUTS) {
            let flags =
                ["--processes 2 -j1", "--processes 3 -j1", "--processes 2 -j2"][(seed as usize / 3 + number) % 3];
            let command = format!("TERTIUM_TUNING='{tuning}' tertium run p.lp {flags}");
            let printed = scratch.run(&command).says(0, &[]);
            assert_eq!(BTreeSet::from_iter(printed.lines().map(str::to_owned)), model, "seed {seed}: {command}");
            assert_eq!(printed.lines().count(), model.len(), "seed {seed}: {command}");
        }
    }
}

/// Each question and each answer has some tens of bytes.
#[test]
fn a_deep_recursion_that_makes_values_needs_no_round_trip_for_each_step() {
    const STEPS: u64 = 20_000;
    let scratch = Scratch::new();
    for (groups, first, next) in [(1, "5000000000", "V + 1"), (1, "nil", "c(N,V)"), (40, "0.5", "V + 1")] {
        let rules = format!("at(G,N+1,{next}) :- at(G,N,V), N < {STEPS}.");
        scratch.write("p.lp", format!("at(1..{groups},1,{first}).  {rules}"));
        let counts = scratch.run("tertium run p.lp --count --processes 2 -j1 --stats stats.json").says(0, &[]);
        assert_eq!(counts, format!("at/3: {} true, 0 undefined\n", groups * STEPS));
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
        let sent = stats["processes"][1]["sent_bytes"].as_u64().unwrap();
        assert!(sent < 10 * STEPS, "{sent} bytes for {rules}");
    }
}

/// With a round trip for each, a group takes over 20 bytes more.
#[test]
fn the_values_of_aggregates_need_no_round_trip_each() {
    const GROUPS: u64 = 70_000;
    let scratch = Scratch::new();
    let rows = (1..=GROUPS).map(|group| format!("{group},{group}.25\n{group},{}.25\n", 2 * group));
    scratch.write("v.csv", String::from_iter(rows));
    for (body, factor, fraction, bytes_per_group) in [
        ("v(G,_), N = #sum{ Y : v(G,Y) }", 3, 5, 33),
        ("v(G,_), N = #max{ Y : v(G,Y) }", 2, 25, 33),
        ("v(G,X), N = #sum{ Y : v(G,Y), Y < X }, N > 0", 1, 25, 55),
    ] {
        scratch.write("p.lp", format!("r(G,N) :- {body}."));
        let model = String::from_iter((1..=GROUPS).map(|group| format!("r({group},{}.{fraction}).\n", factor * group)));
        let inputs = "p.lp -i v=v.csv --processes 2 -j1";
        assert!(scratch.run(&format!("tertium run {inputs}")).clean() == model, "{body}");
        let watched = scratch.run(&format!("tertium watch {inputs}")).clean();
        assert!(watched.replace(": false -> true", ".").starts_with(&model), "{body}");
        scratch.run(&format!("tertium run {inputs} --count --stats stats.json")).clean();
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
        let sent = stats["processes"][1]["sent_bytes"].as_u64().unwrap();
        assert!(sent < bytes_per_group * GROUPS, "{sent} bytes for {body}");
    }
}
