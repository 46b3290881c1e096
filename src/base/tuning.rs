//! The engine's thresholds. Tests force them low, so that small programs reach every path.

use serde::{Deserialize, Serialize};

use super::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    /// Bytes of a file that a worker parses at a time.
    pub block_bytes: usize,
    /// Cells in a page, the unit of spilling.
    pub page_cells: usize,
    /// Cells that an operator buffers before it sorts and sends them, unless the memory limit allows fewer.
    pub buffer_cells: usize,
    /// Bytes of pages to keep in memory, instead of what the memory limit allows.
    pub page_budget: Option<usize>,
    /// Bytes of the dictionary to keep in memory, instead of half of what the memory limit allows.
    pub dictionary_bytes: Option<usize>,
    /// The most bytes of values that a loading thread collects before it asks the dictionary for their cells.
    pub wave_bytes: usize,
    /// To copy the dictionary's shards of other processes costs as much as this many round trips, however small they are.
    pub trips_per_copy: usize,
    /// Each entry adds this many nanoseconds.
    pub copied_entry_nanos: u32,
    /// The most values that are put in order at once for printing, instead of what the memory limit allows.
    pub ranked_values: Option<usize>,
    /// A round with fewer new rows than this costs more in coordination than in work.
    pub thin_rows: usize,
    /// For each clause and each worker, a round costs about as much as following this many rows one by one.
    pub even_rows: usize,
    /// Sequential rounds end after a surplus of this many times `thin_rows`. That keeps the two modes from taking turns.
    pub thick_ratio: usize,
    /// A round costs about as much as sending this many rows to another process.
    pub rows_per_round: usize,
    /// The most rounds between two looks at a fixpoint's sizes.
    pub epoch_rounds: u32,
    /// With more new rows than this for each clause, a round ends its epoch if some join has had none to be planned by.
    pub replanned_rows: usize,
    /// The clauses of a predicate may be postponed once an epoch has derived this many of its rows again.
    pub wasted_rows: usize,
    /// Such repeats must also be more than one in this many of all the epoch's rows.
    pub waste_ratio: usize,
    /// An alternation decides little if it is less than one in this many open atoms.
    pub stall_ratio: usize,
    /// A residue this many times larger than the relations it comes from is mostly repeats, and is not grounded.
    pub ground_blow_up: usize,
    /// Alternations that may decide little before the residual program is grounded.
    pub stalled_rounds: usize,
    /// The most ground instances of a residual program, instead of what memory allows.
    pub ground_rows: Option<usize>,
    /// Alternations that may decide little, with a residue too large to ground, before nested scopes take over.
    #[serde(alias = "patience_rounds")]
    pub max_stalled_rounds: usize,
    /// Bytes that may wait for the network, and for the workers after it, instead of what the memory limit allows.
    pub backlog_bytes: Option<u64>,
    /// With fewer cells than this for each worker, tables are indexed and rounds may be run without a dataflow.
    pub direct_cells: usize,
    /// On this many workers, a few clauses run in direct rounds only, and even sorted rows travel as sheets.
    pub many_workers: usize,
    /// So many clauses with new rows also run in direct rounds only.
    pub many_clauses: usize,
    /// Components with so many goals in all are tried on one worker, if their inputs are small.
    pub solo_goals: usize,
    /// There, the cells that the input of a goal and the batch of an operator may have on average.
    pub solo_cells: usize,
    /// Between threads, a bitmap is sent as it is if its words have this many cells on average.
    pub marks_per_word: usize,
    /// The fewest rows of a direct round that a worker gives to an idle sibling.
    pub gift_rows: usize,
    /// Work that is like a merge of fewer cells does not fork. With 0, all work does, even if no worker is idle.
    pub fork_cells: usize,
    /// Smaller inputs are not searched for heavy keys.
    pub heavy_rows: usize,
    /// A value may be heavy if it has more than one in this many of a worker's fair share of rows.
    pub heavy_ratio: usize,
    /// It is heavy if its owner would otherwise have more than this percentage of that share.
    pub load_percent: usize,
    /// A hub has at least this many times `heavy_rows` matches.
    pub hub_ratio: usize,
    /// A join with less work than this copies no table. With 0, every join copies all that it may.
    pub lookup_rows: usize,
    /// A target may pay this many times the price of an index to do without it, since it would be built several times.
    pub rent_ratio: usize,
    /// A compared variable is cut down to its extremes if a key has this many rows, and each would cost as many exchanges.
    pub extreme_ratio: usize,
    /// Rows move to a home only if it has this many values for each process.
    pub home_values: usize,
    /// They also do if a row usually shares its value there with no more than this many.
    pub home_crowding: usize,
    /// With this many matches for each row, a lookup keeps only those that the next one has a match for.
    pub narrowed_matches: usize,
    /// An index gets a sieve after this many searches for each of its rows.
    pub sieve_ratio: usize,
    /// A sieve of the keys of more rows would not stay in the cache.
    pub sieve_rows: usize,
    /// After each so many matches, a lookup decides whether looking for repeats pays.
    pub trial_matches: usize,
    /// With this many groups for each worker, a recursion that keeps them apart follows each on one worker.
    pub groups_per_worker: usize,
    /// Groups do not look rows up among more keys than this, where a merge would meet most of them.
    pub cached_keys: usize,
    /// A group with more rows than this is handed back to the dataflow.
    pub group_rows: usize,
    /// The most groups that are followed together. Small ones may lie next to large ones, which would outgrow the cache.
    pub groups_at_once: usize,
    /// Groups are left to the dataflow once each worker has asked its peers' dictionaries more often than this.
    pub group_trips: usize,
    /// Groups of pairs are kept in bitmaps if those of one search have no more words than this.
    pub cached_words: usize,
    /// A predicate with fewer rows has no local rounds.
    pub local_rows: usize,
    /// After this many thin local rounds in a row, a recursion is left to sequential rounds.
    pub thin_local_rounds: usize,
    /// A merge that skips more rows than this for each key guesses the places of several keys at once.
    pub lookahead_gap: usize,
    /// A growing set with fewer rows on a worker gets no Bloom filter.
    pub filtered_rows: usize,
    /// A relation this many times smaller than the largest input starts demand.
    pub demand_ratio: usize,
    /// A recursion gets a filtered copy of a predicate if at most this percentage of its rows is likely to pass.
    pub filter_percent: usize,
    /// An alternation follows each recursive goal through its whole rule. With this many joins for one rule, nested
    /// scopes are cheaper.
    pub wide_joins: usize,
    /// The nested form looks for delta plans if merges keep this many times the rows that all processes would copy.
    pub kept_ratio: usize,
    /// So may a join of two goals with this many matches for each result.
    pub repeat_ratio: usize,
    /// It takes them if they seem to cost at most this percentage of merges.
    pub delta_percent: usize,
    /// The most cells of the replicas that delta plans read, instead of what the memory limit allows.
    pub delta_cells: Option<usize>,
    /// A commit that reads and writes more updates than this is left to the dataflow.
    pub commit_steps: usize,
    /// The dataflow catches up after this many times the steps that one commit may take.
    pub commits_ahead: usize,
    /// Seconds of silence after which a peer is taken for lost.
    pub silence_seconds: u64,
    /// Makes this worker panic, to test what its siblings and peers then do.
    pub panic_worker: Option<usize>,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            block_bytes: 512 << 10,
            page_cells: 16 << 10,
            buffer_cells: 256 << 10,
            page_budget: None,
            dictionary_bytes: None,
            wave_bytes: 16 << 20,
            trips_per_copy: 16,
            copied_entry_nanos: 200,
            ranked_values: None,
            thin_rows: 256,
            even_rows: 32,
            thick_ratio: 64,
            rows_per_round: 4096,
            epoch_rounds: 32,
            replanned_rows: 512,
            wasted_rows: 1 << 15,
            waste_ratio: 2,
            stall_ratio: 4,
            ground_blow_up: 16,
            stalled_rounds: 3,
            ground_rows: None,
            max_stalled_rounds: 32,
            backlog_bytes: None,
            direct_cells: 1 << 20,
            many_workers: 8,
            many_clauses: 64,
            solo_goals: 64,
            solo_cells: 512,
            marks_per_word: 1,
            gift_rows: 128,
            fork_cells: 1 << 16,
            heavy_rows: 1 << 16,
            heavy_ratio: 32,
            load_percent: 115,
            hub_ratio: 64,
            lookup_rows: 4096,
            rent_ratio: 4,
            extreme_ratio: 6,
            home_values: 4,
            home_crowding: 64,
            narrowed_matches: 4,
            sieve_ratio: 2,
            sieve_rows: 1 << 16,
            trial_matches: 2048,
            groups_per_worker: 16,
            cached_keys: 1 << 18,
            group_rows: 4 << 20,
            groups_at_once: 64,
            group_trips: 32,
            cached_words: 1 << 18,
            local_rows: 1 << 16,
            thin_local_rounds: 1024,
            lookahead_gap: 48,
            filtered_rows: 1 << 16,
            demand_ratio: 64,
            filter_percent: 25,
            wide_joins: 1024,
            kept_ratio: 16,
            repeat_ratio: 4,
            delta_percent: 125,
            delta_cells: None,
            commit_steps: 1 << 15,
            commits_ahead: 16,
            silence_seconds: 15,
            panic_worker: None,
        }
    }
}

impl Tuning {
    /// Reads a JSON object of the thresholds to change.
    pub fn parse(json: &str) -> Result<Self> {
        let tuning: Self = serde_json::from_str(json).map_err(|cause| Error::usage(format!("bad tuning: {cause}")))?;
        let sizes =
            [tuning.block_bytes, tuning.page_cells, tuning.buffer_cells, tuning.gift_rows, tuning.lookahead_gap];
        if sizes.contains(&0) || tuning.epoch_rounds == 0 {
            return Err(Error::usage("bad tuning: a size is 0"));
        }
        Ok(tuning)
    }
}
