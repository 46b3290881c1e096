//! Puts the argument with a table mode last, so that the rows of a key lie together.

use crate::analysis::ir::{Best, Literal, Pattern, Role, Rule, Rules};

pub fn move_best_last(rules: &mut Rules) {
    for written in 0..rules.predicates.len() {
        let width = rules.predicates[written].width;
        let Some(best) = rules.predicates[written].best.take_if(|best| best.column + 1 < width) else { continue };
        let moved = rules.add_helper(written, width, Role::Helper);
        rules.predicates[moved].best = Some(Best { column: width - 1, ..best });
        let redirect = |pattern: &mut Pattern| {
            if pattern.predicate == written {
                pattern.predicate = moved;
                pattern.arguments[best.column..].rotate_left(1);
            }
        };
        for rule in &mut rules.rules {
            redirect(&mut rule.head);
            for literal in &mut rule.body {
                if let Literal::Goal(goal) = literal {
                    redirect(&mut goal.pattern);
                }
            }
        }
        let head = Pattern::most_general(written, width);
        let mut source = head.clone();
        redirect(&mut source);
        rules.rules.push(Rule { head, body: vec![source.positive()], origin: None });
    }
}
