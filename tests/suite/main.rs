//! All integration tests, as one program so that it is linked once.

mod support;

mod arithmetic;
mod asking;
mod balance;
mod checkpoints;
mod cluster;
mod command_line;
mod constructs;
mod encryption;
mod explanations;
mod expressions;
mod files;
mod fuzzing;
mod language;
mod library;
mod limits;
mod lost_work;
mod made_values;
mod manual;
mod medium;
mod other_tools;
mod properties;
mod random_programs;
mod released_api;
mod released_results;
mod scale;
mod solos;
mod souffle;
mod warnings;
mod watching;
