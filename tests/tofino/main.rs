//! All that can be checked of the Tofino program without a Tofino.
//!
//! `matrix.csv` holds what p4c made of each config, under a hash of the P4. The first row for each
//! chip is compiled whenever the Tofino back end is there. After a change to the P4, or to fill in a
//! new row, record again:
//!
//! ```text
//! DROPSKETCH_RECORD=1 cargo test --test tofino compile
//! ```

mod deploy;
mod hashes;
mod matrix;
mod model;
mod refusals;
mod report;
mod router;
#[path = "../support/mod.rs"]
mod support;

use support::{Need, test};

const BACK_END: [Need; 2] = [Need::P4Tool("p4c"), Need::P4Tool("p4c-barefoot")];

fn main() {
    let mut tests = vec![
        test(
            "the_cost_model_agrees_with_the_compiler",
            &[],
            matrix::agrees,
        ),
        test(
            "a_refusal_names_the_resource_and_the_fix",
            &[],
            refusals::name_the_fix,
        ),
        test(
            "the_compiler_placed_the_plans",
            &[],
            matrix::covers_the_plans,
        ),
        test(
            "every_parser_stays_within_reach_at_egress",
            &[],
            matrix::covers_the_parsers,
        ),
        test(
            "deploy_asks_before_a_restart",
            &[],
            deploy::asks_before_a_restart,
        ),
        test(
            "the_compact_layout_is_small",
            &[],
            matrix::meets_the_targets,
        ),
        test("every_suggested_fix_fits", &[], refusals::fixes_fit),
        test("hashes::dns_capture", &[Need::Shared], hashes::dns_capture),
    ];
    for (name, shape) in hashes::SHAPES {
        tests.push(test(format!("hashes::{name}"), &[], move || {
            hashes::shape(name, shape)
        }));
    }
    for row in matrix::rows_to_compile() {
        tests.push(test(
            format!("compile::{}", row.name()),
            &BACK_END,
            move || row.compile(),
        ));
    }
    for (name, settings) in router::CASES {
        tests.push(test(format!("router::{name}"), &BACK_END, move || {
            router::is_placed(settings)
        }));
    }
    tests.extend(model::tests());
    support::run(tests)
}
