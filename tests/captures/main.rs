//! `compare`, `decode`, `encode` and `inspect` on files, through the binary.

mod ends;
mod links;
mod refusals;
mod results;
mod run;
#[path = "../files/samples.rs"]
mod samples;
mod segments;
mod shared;
#[path = "../support/mod.rs"]
mod support;
mod warnings;

/// Makes a test of each function, which needs nothing but a folder of its own.
#[macro_export]
macro_rules! tests {
    ($($name:ident),+ $(,)?) => {
        pub fn tests() -> Vec<libtest_mimic::Trial> {
            vec![$($crate::support::test(stringify!($name), &[], || $name(&$crate::run::Folder::new()))),+]
        }
    };
}

fn main() {
    let tests = [
        shared::tests(),
        ends::tests(),
        links::tests(),
        results::tests(),
        segments::tests(),
        warnings::tests(),
        refusals::tests(),
    ];
    support::run(tests.into_iter().flatten().collect())
}
