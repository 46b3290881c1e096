//! Every strategy and every path of the engine against the oracle.

use std::collections::BTreeSet;

use tertium::{Facts, Strategy};

use crate::support::generator::{
    Generator, generate, generate_any, generate_compared, generate_cyclic, generate_filtered, generate_focused,
    generate_labelled, generate_multiplied, generate_mutual, generate_polygonal, generate_relayed, generate_swept,
    generate_tenanted,
};
use crate::support::oracle::{Bindings, unify, well_founded_model};
use crate::support::process::Scratch;
use crate::support::rules::{Pattern, Term, TestProgram};
use crate::support::{TUNINGS, options, seeds, solve_with};

fn agrees(strategy: Strategy, count: u64, tunings: &[usize]) {
    for seed in seeds(count) {
        let program = generate_any(seed).program;
        let (text, expected) = (program.to_string(), well_founded_model(&program).printed());
        for (number, tuning) in tunings.iter().enumerate() {
            let ((name, tuning), workers) = (TUNINGS[*tuning], 1 + (seed as usize / 2 + number) % 3);
            let context = format!("seed {seed}, {strategy:?}, {workers} workers, {name}:\n{text}\n");
            let printed = solve_with(&text, &Facts::new(), &options(workers, strategy, tuning));
            assert_eq!(printed.unwrap_or_else(|error| panic!("{context}{error}")), expected, "{context}");
        }
    }
}

#[test]
fn auto_agrees_with_the_oracle() {
    agrees(Strategy::Auto, 160, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
}

#[test]
fn nested_agrees_with_the_oracle() {
    agrees(Strategy::Nested, 150, &[0, 1, 5, 6, 7, 8, 10, 11, 12]);
}

#[test]
fn naive_agrees_with_the_oracle() {
    agrees(Strategy::Naive, 150, &[0, 1, 5, 8, 12]);
}

/// One run for each program, so that a sweep of many seeds meets the most programs.
#[test]
fn strategies_and_thresholds_in_turn_agree_with_the_oracle() {
    for seed in seeds(200) {
        let mut random = fastrand::Rng::with_seed(seed);
        let program = generate_any(1_000_000 + seed).program;
        let strategy = [Strategy::Auto, Strategy::Auto, Strategy::Nested, Strategy::Naive][random.usize(..4)];
        let (name, tuning) = TUNINGS[random.usize(..TUNINGS.len())];
        let text = program.to_string();
        let printed = solve_with(&text, &Facts::new(), &options(random.usize(1..=3), strategy, tuning));
        assert_eq!(
            printed.unwrap(),
            well_founded_model(&program).printed(),
            "seed {seed}, {strategy:?}, {name}:\n{text}"
        );
    }
}

/// A folder for `tertium test`, with the oracle's models.
fn regression_cases(seeds: impl Iterator<Item = u64>, generate: impl Fn(u64) -> Generator) -> Scratch {
    let scratch = Scratch::new();
    for seed in seeds {
        let program = generate(seed).program;
        scratch.write(&format!("{seed}/program.lp"), program.to_string());
        scratch.write(&format!("{seed}/expected.lp"), well_founded_model(&program).printed());
    }
    scratch
}

#[test]
fn three_processes_agree_with_the_oracle() {
    let runs = (0..TUNINGS.len()).map(|tuning| ("auto", tuning)).chain([
        ("nested", 0),
        ("nested", 5),
        ("nested", 8),
        ("naive", 0),
        ("naive", 5),
    ]);
    for (number, (strategy, tuning)) in (0..).zip(runs) {
        let scratch = regression_cases(seeds(16).map(|seed| 1000 * number + seed), generate_any);
        let (tuning, workers) = (TUNINGS[tuning].1, 1 + number % 2);
        let report = scratch
            .run(&format!("TERTIUM_TUNING='{tuning}' tertium test . --processes 3 -j {workers} --strategy {strategy}"))
            .clean();
        assert!(report.ends_with(&format!("{} passed, 0 failed\n", seeds(16).count())), "{report}");
    }
}

/// Agreement means little if the programs are trivial, or never reach a path.
#[test]
fn the_random_programs_reach_every_form() {
    let (scratch, mut forms, mut undefined, mut spilled) = (Scratch::new(), BTreeSet::new(), 0, 0);
    for seed in 0..80 {
        let program = generate(seed, true).program;
        let model = well_founded_model(&program);
        undefined += usize::from(model.possible.len() > model.known.len() + program.undefined_facts.len());
        scratch.write("p.lp", program.to_string());
        for (_, tuning) in [TUNINGS[4], TUNINGS[5]] {
            scratch
                .run(&format!("TERTIUM_TUNING='{tuning}' tertium run p.lp --count -j1 --stats stats.json"))
                .says(0, &[]);
            let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
            forms.extend(
                stats["components"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|component| component["strategy"].as_str().unwrap().to_owned()),
            );
            spilled += stats["processes"][0]["spilled_bytes"].as_u64().unwrap();
        }
    }
    assert_eq!(
        Vec::from_iter(forms),
        ["aggregate", "alternating", "alternating, then residual", "fixpoint", "nested", "single pass"]
    );
    assert!(undefined >= 20 && spilled > 0, "{undefined} programs with undefined atoms, {spilled} bytes spilled");
}

#[test]
fn demand_changes_no_value() {
    for seed in seeds(1200) {
        let program = generate_focused(seed).program;
        let (text, tuning) = (program.to_string(), TUNINGS[[0, 6][seed as usize % 2]].1);
        let printed = solve_with(&text, &Facts::new(), &options(1, Strategy::Auto, tuning));
        assert_eq!(printed.unwrap(), well_founded_model(&program).printed(), "seed {seed}:\n{text}");
    }
}

#[test]
fn a_query_gives_the_atoms_that_match() {
    for seed in seeds(600) {
        let mut generator = generate(seed, true);
        let mut model = well_founded_model(&generator.program);
        let derived = generator.pick(&generator.program.rules.clone()).head.name;
        let mut atoms = model.possible.iter().filter(|atom| atom.name == derived).cycle();
        let Some(atom) = atoms.nth(seed as usize) else { continue };
        let term =
            |value: &_| if generator.random.bool() { Term::Wildcard } else { Term::Constant(Clone::clone(value)) };
        let query = Pattern { name: derived.clone(), terms: atom.values.iter().map(term).collect() };
        model.possible.retain(|atom| unify(&query, atom, &Bindings::new()).is_some());
        let mut options = options(1 + seed as usize % 2, Strategy::Auto, "{}");
        options.query = Some(query.to_string());
        let text = generator.program.to_string();
        assert_eq!(solve_with(&text, &Facts::new(), &options).unwrap(), model.printed(), "{query} of\n{text}");
    }
}

#[test]
fn the_random_programs_reach_every_rewrite_and_join() {
    let scratch = Scratch::new();
    let mut plans = String::new();
    for seed in 0..300 {
        scratch.write("p.lp", generate_any(4 * seed + 3).program.to_string());
        let tuning = TUNINGS[[6, 6, 8][seed as usize / 3 % 3]].1;
        plans += &scratch.run(&format!("TERTIUM_TUNING='{tuning}' tertium check p.lp --plan -j2")).says(0, &[]);
    }
    for line in [
        "computed only for",
        "filtered before a recursion",
        "transitivity:",
        "computed key:",
        "heavy keys",
        "looked up",
        "intersect",
        "read a range",
        "sweep",
        "followed on one worker",
    ] {
        assert!(plans.matches(line).count() >= 2, "{line}");
    }
}

/// Compares the model of `program` with the oracle's, and returns its plan under `tuning`.
fn checked_plan(seed: u64, program: &TestProgram, workers: usize, strategy: Strategy, tuning: &str) -> String {
    let text = program.to_string();
    let printed = solve_with(&text, &Facts::new(), &options(workers, strategy, tuning));
    assert_eq!(printed.unwrap(), well_founded_model(program).printed(), "seed {seed}:\n{text}");
    let strategy = format!("{strategy:?}").to_lowercase();
    let command = format!("TERTIUM_TUNING='{tuning}' tertium check p.lp --plan --strategy {strategy}");
    Scratch::new().write("p.lp", text).run(&command).says(0, &[])
}

#[test]
fn narrowed_lookups_miss_no_row() {
    let mut narrowed = 0;
    for seed in seeds(120) {
        let tuning = TUNINGS[[6, 6, 8, 9][seed as usize % 4]].1;
        let plan = checked_plan(seed, &generate_cyclic(seed).program, 1 + seed as usize % 3, Strategy::Auto, tuning);
        narrowed += usize::from(plan.contains("narrow by"));
    }
    assert!(5 * narrowed >= seeds(120).count(), "{narrowed}");
}

#[test]
fn delta_plans_find_each_instance_once() {
    let mut with_deltas = 0;
    let mut with_ranges = 0;
    for seed in seeds(150) {
        let tuning = TUNINGS[[0, 1, 6, 7, 1][seed as usize % 5]].1;
        let plan =
            checked_plan(seed, &generate_polygonal(seed).program, 1 + seed as usize % 3, Strategy::Nested, tuning);
        with_deltas += usize::from(plan.contains("for the updates of each goal"));
        with_ranges += usize::from(plan.contains("read a range"));
    }
    assert!(3 * with_deltas >= 2 * seeds(150).count(), "{with_deltas}");
    assert!(25 * with_ranges >= seeds(150).count(), "{with_ranges}");
}

#[test]
fn delta_plans_count_the_repeats_of_a_product() {
    let mut with_deltas = 0;
    for seed in seeds(90) {
        let tuning = TUNINGS[[6, 6, 7][seed as usize / 3 % 3]].1;
        let plan =
            checked_plan(seed, &generate_multiplied(seed).program, 1 + seed as usize % 3, Strategy::Nested, tuning);
        let product = plan.split("component ").find(|component| component.contains("(d/2)"));
        with_deltas += usize::from(product.is_some_and(|plan| plan.contains("for the updates of each goal")));
    }
    assert!(3 * with_deltas >= 2 * seeds(90).count(), "{with_deltas}");
}

#[test]
fn filtered_copies_change_no_value() {
    let mut filtered = 0;
    for seed in seeds(240) {
        let tuning = TUNINGS[[1, 2, 6, 8, 0][seed as usize % 5]].1;
        let strategy = [Strategy::Auto, Strategy::Nested][seed as usize / 5 % 2];
        let plan = checked_plan(seed, &generate_filtered(seed).program, 1 + seed as usize % 2, strategy, tuning);
        filtered += usize::from(plan.contains("filters:"));
    }
    assert!(3 * filtered >= seeds(240).count(), "{filtered}");
}

#[test]
fn parts_and_views_of_a_recursion_change_no_value() {
    let mut split = 0;
    for seed in seeds(300) {
        let tuning = TUNINGS[[0, 1, 2, 6, 8, 9, 10][seed as usize % 7]].1;
        let strategy = [Strategy::Auto, Strategy::Nested][seed as usize / 7 % 2];
        let plan = checked_plan(seed, &generate_labelled(seed, true).program, 1 + seed as usize % 2, strategy, tuning);
        split += usize::from(plan.contains("labels:"));
    }
    let count = seeds(300).count();
    assert!((count / 4..=count * 3 / 4).contains(&split), "{split}");
}

#[test]
fn only_goals_with_few_of_the_values_are_pushed_into_a_recursion() {
    let scratch = Scratch::new();
    let rules = "e(1..400,0). e(0,1..400). p(X,Y) :- e(X,Y). m(X,Y) :- p(Z,X), p(Z,Y). p(X,Y) :- m(X,Y), s(X), s(Y).";
    for (values, is_filtered) in [(100, true), (300, false)] {
        let plan = scratch.write("p.lp", format!("{rules} s(1..{values}).")).run("tertium check p.lp --plan -j2");
        assert_eq!(plan.clean().contains("filters: within its recursion m/2 is m_"), is_filtered);
    }
}

/// Within one process every share is at hand, so only several show a row that is not at its home.
#[test]
fn lookups_at_the_owners_of_their_rows_miss_none() {
    let mut at_owners = 0;
    for (number, (tuning, workers)) in (0..).zip([(6, 1), (6, 2), (10, 2)]) {
        let own_seeds = || seeds(30).map(|seed| 1000 * number + seed);
        let generate = |seed: u64| if seed.is_multiple_of(3) { generate_mutual(seed) } else { generate_cyclic(seed) };
        let scratch = regression_cases(own_seeds(), generate);
        let tertium = format!("TERTIUM_TUNING='{}' tertium", TUNINGS[tuning].1);
        for seed in own_seeds() {
            let plan = scratch.run(&format!("{tertium} check {seed}/program.lp --plan -j2")).says(0, &[]);
            at_owners += usize::from(plan.contains("at the owner of"));
        }
        let report = scratch.run(&format!("{tertium} test . --processes 2 -j {workers}")).clean();
        assert!(report.ends_with(&format!("{} passed, 0 failed\n", seeds(30).count())), "{report}");
    }
    assert!(at_owners >= seeds(30).count(), "{at_owners}");
}

/// Whether a worker gets such rows depends on timing, so there are many runs.
#[test]
fn given_rows_may_meet_an_empty_share() {
    let text = "a(X,Y) :- f(X,Y).  a(X,Z) :- s(X), a(0,Y), e(Y,Z).  a(X,Y) :- a(Y,X).
        o(X,N) :- N = #max{ Y : #true a(5,Y), Y > X }, e(X,_).
        o(X,N) :- N = #max{ Y : #true a(Z,Y), Y > X }, f(X,Z).
        e(0,1). e(1,2). e(2,3). e(3,4). e(4,5). e(5,1). f(2,1). f(3,3). f(4,3). f(4,4). s(0). s(1). #show o/2.";
    for _ in 0..200 {
        let printed = solve_with(text, &Facts::new(), &options(2, Strategy::Auto, TUNINGS[6].1));
        assert_eq!(printed.unwrap(), "o(3,4).\n");
    }
}

/// The rounds of each component, which the order of its clauses changes.
fn rounds(stats: &serde_json::Value) -> serde_json::Value {
    stats["components"].as_array().unwrap().iter().map(|component| component["rounds"].clone()).collect()
}

/// The rows that operators have produced, which another plan changes.
fn rows(stats: &serde_json::Value) -> serde_json::Value {
    stats["processes"][0]["workers"][0]["rows"].as_u64().unwrap().into()
}

fn checked_stats(scratch: &Scratch, tuning: &str, expected: &str) -> serde_json::Value {
    let printed = scratch.run(&format!("TERTIUM_TUNING='{tuning}' tertium run p.lp -j1 --stats stats.json"));
    assert_eq!(printed.says(0, &[]), expected, "{tuning}\n{}", scratch.read("p.lp"));
    serde_json::from_str(&scratch.read("stats.json")).unwrap()
}

/// Checks programs with a shortcut and with `on` replaced by `off`, and gives the share whose `measure` then differs.
fn share_with_other(
    generate: fn(u64) -> Generator,
    measure: fn(&serde_json::Value) -> serde_json::Value,
    tunings: &[usize],
    [on, off]: [&str; 2],
) -> f64 {
    let scratch = Scratch::new();
    let mut differing = 0;
    for seed in seeds(120) {
        let program = generate(seed).program;
        let expected = well_founded_model(&program).printed();
        scratch.write("p.lp", program.to_string());
        let tuning = TUNINGS[tunings[seed as usize % tunings.len()]].1;
        let [with, without] =
            [tuning, &tuning.replace(on, off)].map(|tuning| checked_stats(&scratch, tuning, &expected));
        differing += usize::from(measure(&with) != measure(&without));
    }
    differing as f64 / seeds(120).count() as f64
}

/// Each of the `runs` is a tuning, with `more` thresholds, and a number of processes of two workers.
fn agrees_on_processes(generate: fn(u64) -> Generator, runs: &[(usize, usize)], more: &str) {
    for (number, (tuning, processes)) in (0..).zip(runs) {
        let scratch = regression_cases(seeds(30).map(|seed| 1000 * number + seed), generate);
        let tuning = TUNINGS[*tuning].1.replace('{', &format!("{{{more}")).replace(",}", "}");
        let command = format!("TERTIUM_TUNING='{tuning}' tertium test . --processes {processes} -j2");
        let report = scratch.run(&command).clean();
        assert!(report.ends_with(&format!("{} passed, 0 failed\n", seeds(30).count())), "{report}");
    }
}

#[test]
fn a_sweep_that_is_cut_into_ranges_misses_no_tuple() {
    let heavy = r#""heavy_rows":1,"heavy_ratio":99,"load_percent":0,"#;
    agrees_on_processes(generate_swept, &[(0, 1), (0, 3), (1, 2), (5, 2), (10, 1)], heavy);
}

#[test]
fn a_solo_may_be_given_up_in_any_form() {
    for cells in [2, 9] {
        let runs = [(1, 1), (3, 2), (4, 1), (5, 2), (6, 1), (9, 1), (10, 1)];
        agrees_on_processes(generate_any, &runs, &format!(r#""solo_goals":0,"solo_cells":{cells},"#));
    }
}

#[test]
fn postponed_clauses_miss_no_row() {
    let share = share_with_other(generate_mutual, rounds, &[1, 6, 8], [r#""waste_ratio":99"#, r#""waste_ratio":0"#]);
    assert!(share >= 0.2, "{share}");
}

#[test]
fn local_rounds_miss_no_row() {
    let share = share_with_other(generate_mutual, rounds, &[6, 9, 10], [r#""local_rows":0"#, r#""local_rows":9999"#]);
    assert!(share >= 0.2, "{share}");
}

#[test]
fn local_rounds_leave_the_rows_of_heavy_keys_to_the_dataflow() {
    let heavy = r#""heavy_rows":1,"heavy_ratio":3,"load_percent":0,"#;
    agrees_on_processes(generate_mutual, &[(6, 1), (9, 1), (10, 1), (10, 2)], heavy);
}

#[test]
fn groups_of_several_predicates_miss_no_row() {
    let switch = [r#""groups_per_worker":0"#, r#""groups_per_worker":9999"#];
    let share = share_with_other(generate_relayed, rows, &[7, 9, 10], switch);
    assert!(share >= 0.5, "{share}");
    agrees_on_processes(generate_relayed, &[(6, 1), (7, 1), (9, 1), (10, 1), (9, 2), (10, 2)], "");
}

#[test]
fn groups_by_a_later_pivot_miss_no_row() {
    let tuning = |groups: usize| {
        TUNINGS[10].1.replace(r#""groups_per_worker":0"#, &format!(r#""groups_per_worker":{groups},"heavy_rows":1"#))
    };
    let scratch = regression_cases(seeds(60), generate_tenanted);
    for shape in ["-j2", "-j1 --processes 2"] {
        let report = scratch.run(&format!("TERTIUM_TUNING='{}' tertium test . {shape}", tuning(2))).clean();
        assert!(report.ends_with(&format!("{} passed, 0 failed\n", seeds(60).count())), "{report}");
    }
    let mut with_groups = 0;
    for seed in seeds(60) {
        let program = generate_tenanted(seed).program;
        let expected = well_founded_model(&program).printed();
        scratch.write("p.lp", program.to_string());
        let [with, without] = [4, 9999].map(|groups| rows(&checked_stats(&scratch, &tuning(groups), &expected)));
        with_groups += usize::from(with != without);
    }
    // The first pivot never has four values.
    assert!(2 * with_groups >= seeds(60).count(), "{with_groups}");
}

#[test]
fn the_extremes_of_a_compared_variable_miss_no_row() {
    let switch = [r#""extreme_ratio":0"#, r#""extreme_ratio":9999"#];
    let share = share_with_other(generate_compared, rows, &[5, 6, 8, 10], switch);
    assert!(share >= 0.5, "{share}");
    agrees_on_processes(generate_compared, &[(6, 1), (8, 1), (10, 1), (5, 2), (8, 2)], "");
}

#[test]
fn plans_that_look_the_new_rows_up_miss_none() {
    let share = share_with_other(generate_mutual, rows, &[6, 8, 10], [r#""rent_ratio":9"#, r#""rent_ratio":0"#]);
    assert!(share >= 0.2, "{share}");
}
