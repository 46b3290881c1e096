//! Programs on up to 200,000 skewed rows, under the default thresholds, against direct computations.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::process::Scratch;
use crate::support::seeds;

const PROGRAM: &str = "
    triangle(X,Y,Z) :- e(X,Y), e(Y,Z), e(Z,X).
    degree(X,N) :- e(X,_), N = #count{ Y : e(X,Y) }.
    busy(X) :- degree(X,N), N > 3.
    path(X,Y) :- e(X,Y).  path(X,Z) :- e(X,Y), path(Y,Z).
    reached(Y) :- path(1,Y).
    oneway(X,Y) :- e(X,Y), not e(Y,X).
    down(X,Y) :- e(X,Y), Y < X, X < 1000.
    left(X,Y) :- down(X,Y).   left(X,Z) :- left(X,Y), down(Y,Z).
    right(X,Y) :- down(X,Y).  right(X,Z) :- down(X,Y), right(Y,Z).
    #show left/2, right/2, triangle/3, busy/1, reached/1, oneway/2.";

#[test]
fn skewed_graphs_agree_with_direct_computations() {
    for seed in seeds(3) {
        let mut random = fastrand::Rng::with_seed(seed);
        let rows = random.usize(80_000..=200_000);
        let mut node = |power: i32| (40_000.0 * random.f64().powi(power)) as u32;
        let edges: BTreeSet<(u32, u32)> =
            (0..rows).map(|row| (if row % 8 == 0 { 0 } else { node(3) }, node(2))).collect();
        let after = |node: u32| edges.range((node, 0)..=(node, u32::MAX)).map(|(_, to)| *to);
        let mut before: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for (from, to) in &edges {
            before.entry(*to).or_default().push(*from);
        }
        let closing = |(x, y): &(u32, u32)| {
            let sources = before.get(x).map_or(&[][..], Vec::as_slice);
            if after(*y).nth(sources.len().min(16)).is_none() {
                after(*y).filter(|z| edges.contains(&(*z, *x))).count()
            } else {
                sources.iter().filter(|z| edges.contains(&(*y, **z))).count()
            }
        };
        let mut reached = BTreeSet::new();
        let mut queue = vec![1];
        while let Some(node) = queue.pop() {
            queue.extend(after(node).filter(|next| reached.insert(*next)));
        }
        let mut below: Vec<BTreeSet<u32>> = Vec::new();
        for node in 0..1000 {
            let lower = after(node).take_while(|next| *next < node);
            below.push(lower.flat_map(|next| below[next as usize].iter().copied().chain([next])).collect());
        }
        let closure = below.iter().map(BTreeSet::len).sum();
        let counts = [
            ("busy/1", (0..40_000).filter(|node| after(*node).nth(3).is_some()).count()),
            ("left/2", closure),
            ("oneway/2", edges.iter().filter(|(x, y)| !edges.contains(&(*y, *x))).count()),
            ("reached/1", reached.len()),
            ("right/2", closure),
            ("triangle/3", edges.iter().map(closing).sum()),
        ];
        let expected: String =
            counts.iter().map(|(name, count)| format!("{name}: {count} true, 0 undefined\n")).collect();
        let scratch = Scratch::new();
        scratch
            .write("p.lp", PROGRAM)
            .write("e.csv", edges.iter().map(|(from, to)| format!("{from},{to}\n")).collect::<String>());
        for flags in ["-j4", "--processes 3 -j1", "--processes 2 -j4", "--processes 2 -j2 --strategy nested"] {
            assert_eq!(
                scratch.run(&format!("tertium run p.lp -i e=e.csv --count {flags}")).clean(),
                expected,
                "seed {seed}"
            );
        }
    }
}

/// Groups have bitmaps for the values so far. Those of later groups lie beyond them, and a few far beyond.
#[test]
fn closures_have_the_same_atoms_however_far_apart_their_values() {
    const NODES: u32 = 6000;
    const RULES: &str = "
        left(X,Y) :- e(X,Y).   left(X,Z) :- left(X,Y), e(Y,Z).
        right(X,Y) :- e(X,Y).  right(X,Z) :- e(X,Y), right(Y,Z).
        relay(X,Y) :- e(X,Y).  back(Z,X) :- relay(X,Y), e(Y,Z).  relay(X,Y) :- back(Y,X).
        #show left/2, relay/2, right/2.";
    for seed in seeds(4) {
        let mut random = fastrand::Rng::with_seed(seed);
        let gap = [1, 32][seed as usize % 2];
        let island = [25, 40][seed as usize / 2 % 2];
        let mut edges = BTreeSet::from([((NODES - 99) * gap, 3_000_000_000)]);
        for from in (0..2 * NODES).map(|row| row / 2) {
            let start = if random.u8(..) == 0 { 0 } else { from / island * island };
            edges.insert((from * gap, (start + random.u32(..island)) * gap));
        }
        let mut pairs = BTreeSet::new();
        let mut queue = Vec::from_iter(edges.iter().copied());
        while let Some((source, node)) = queue.pop() {
            if pairs.insert((source, node)) {
                queue.extend(edges.range((node, 0)..=(node, u32::MAX)).map(|(_, to)| (source, *to)));
            }
        }
        let atoms = |name: &str| String::from_iter(pairs.iter().map(|(from, to)| format!("{name}({from},{to}).\n")));
        let expected = ["left", "relay", "right"].map(atoms).concat();
        let scratch = Scratch::new();
        scratch.write("p.lp", RULES);
        scratch.write("e.csv", String::from_iter(edges.iter().map(|(from, to)| format!("{from},{to}\n"))));
        for flags in ["-j1", "-j3"] {
            assert!(scratch.run(&format!("tertium run p.lp -i e=e.csv {flags}")).clean() == expected, "seed {seed}");
        }
    }
}

#[test]
fn new_rows_that_join_each_other_are_joined_once() {
    const SPOKES: u64 = 400;
    let scratch = Scratch::new();
    let rules = "sibling(A,B) :- child(P,A), child(P,B).  child(A,B) :- sibling(A,B), adopts(A,B).";
    scratch.write("p.lp", format!("child(0,1..{SPOKES}).  adopts(0,0).  {rules}"));
    let counts = scratch.run("tertium run p.lp --count -j1 --stats stats.json").clean();
    assert!(counts.contains(&format!("sibling/2: {} true", SPOKES * SPOKES)), "{counts}");
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    let rows = stats["processes"][0]["workers"][0]["rows"].as_u64().unwrap();
    assert!(rows < SPOKES * SPOKES * 3 / 2, "{rows}");
}

/// The paths come first, and only then the one edge that leads on from all of them.
#[test]
fn one_late_row_gets_no_index_of_the_large_table_that_it_joins() {
    const NODES: u64 = 700;
    const PATHS: u64 = NODES * (NODES - 1) / 2 + NODES;
    let scratch = Scratch::new();
    scratch.write("facts/e.csv", String::from_iter((1..NODES).map(|node| format!("{node},{}\n", node + 1))));
    let rules = "edge(X,Y) :- e(X,Y).  path(X,Y) :- edge(X,Y).  path(X,Z) :- path(X,Y), edge(Y,Z).";
    scratch.write("p.lp", format!("{rules}  edge({NODES},0) :- path(1,{NODES}).  #show path/2."));
    let [with, without] = [4, 0].map(|ratio| {
        let run = "tertium run p.lp -F facts --count -j2 --stats stats.json";
        let counts = scratch.run(&format!(r#"TERTIUM_TUNING='{{"rent_ratio":{ratio}}}' {run}"#)).clean();
        assert_eq!(counts, format!("path/2: {PATHS} true, 0 undefined\n"));
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
        stats["processes"][0]["workers"]
            .as_array()
            .unwrap()
            .iter()
            .map(|own| own["rows"].as_u64().unwrap())
            .sum::<u64>()
    });
    assert!(with + PATHS / 2 < without, "{with} {without}");
}

/// Small buffers make many passes, and in each the worker that ends first takes rows from the other.
#[test]
fn shared_rows_keep_the_index_of_the_worker_that_gave_them() {
    const MIDDLES: u32 = 3000;
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let edges: BTreeSet<(u32, u32)> = (0..60_000).map(|_| (random.u32(..MIDDLES), random.u32(..9000))).collect();
    let blocked: BTreeSet<u32> = (0..5000).map(|_| random.u32(..9000)).collect();
    scratch.write("facts/e.csv", String::from_iter(edges.iter().map(|(from, to)| format!("{from},{to}\n"))));
    scratch.write("facts/blocked.csv", String::from_iter(blocked.iter().map(|node| format!("{node}\n"))));
    scratch.write("p.lp", "two(X,Z) :- e(X,Y), e(Y,Z), not blocked(Z).");
    let after = |node: u32| edges.range((node, 0)..=(node, u32::MAX)).map(|(_, to)| *to);
    let pairs = edges.iter().flat_map(|(x, y)| after(*y).filter(|z| !blocked.contains(z)).map(|z| (*x, z)));
    let expected = format!("two/2: {} true, 0 undefined\n", pairs.collect::<BTreeSet<_>>().len());
    for lookup_rows in [0, u32::MAX] {
        for flags in ["-j2", "--processes 2 -j2"] {
            let tuning = format!(r#"{{"gift_rows":1,"buffer_cells":2000,"lookup_rows":{lookup_rows}}}"#);
            let command = format!("TERTIUM_TUNING='{tuning}' tertium run p.lp -F facts --count {flags}");
            assert_eq!(scratch.run(&command).clean(), expected, "{command}");
        }
    }
}

/// By the time that its rows pay for a replica, few of them are new.
#[test]
fn a_deep_recursion_with_groups_needs_few_messages() {
    const GROUPS: usize = 600;
    const STEPS: usize = 1000;
    let scratch = Scratch::new();
    scratch.write("facts/next.csv", String::from_iter((0..100_000).map(|step| format!("{step},{}\n", step + 1))));
    let rules = "live(V,Q) :- live(V,P), next(P,Q).";
    scratch.write("p.lp", format!("live(1..{GROUPS},{}).  {rules}", 100_001 - STEPS));
    let counts = scratch.run("tertium run p.lp -F facts --count --processes 2 -j1 --stats stats.json").clean();
    assert_eq!(counts, format!("live/2: {} true, 0 undefined\n", GROUPS * STEPS));
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    let sent = stats["processes"][1]["sent_bytes"].as_u64().unwrap();
    assert!(sent < 400_000, "{sent}");
}
