//! `dropsketch fetch`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use dropsketch::config::Config;
use dropsketch::switch;
use miette::miette;

use super::console;
use super::outcome::Outcome;
use super::runtime::block_on;

/// Read every tap into a snapshot file, and leave its registers as they are
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch fetch -c dropsketch.yaml -o snapshots
  dropsketch decode --upstream snapshots/A.dsk --downstream snapshots/B.dsk")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// The folder for the files, one TAP.dsk a tap
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    let fetched = block_on(async {
        switch::fetch(&config)
            .await
            .map_err(|error| error.explained(&config))
    })?;
    fetched.warnings.iter().for_each(console::warn);
    let folder = &args.output;
    std::fs::create_dir_all(folder).map_err(|error| {
        miette!(
            help = "name a writable folder with -o",
            "cannot make {}: {error}",
            folder.display()
        )
    })?;
    let mut taken = BTreeSet::new();
    for (tap, snapshot) in &fetched.snapshots {
        let path = folder.join(file_name(tap, &mut taken));
        snapshot.save(&path)?;
        console::print(|out| writeln!(out, "{}", path.display()))?;
    }
    Ok(Outcome::Complete)
}

/// A name that stays in the folder, and differs from those `taken` even where case is ignored.
fn file_name(tap: &str, taken: &mut BTreeSet<String>) -> String {
    let safe = |c: char| {
        if c.is_alphanumeric() || "-_".contains(c) {
            c
        } else {
            '_'
        }
    };
    let stem: String = tap.chars().map(safe).collect();
    let (mut name, mut number) = (format!("{stem}.dsk"), 1);
    while !taken.insert(name.to_lowercase()) {
        number += 1;
        name = format!("{stem}.{number}.dsk");
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_tap_name_leaves_the_folder_or_takes_the_file_of_another() {
        let mut taken = BTreeSet::new();
        let names = ["A", "a", "../up", "s1/2", "s1:2"].map(|tap| file_name(tap, &mut taken));
        assert_eq!(
            names,
            ["A.dsk", "a.2.dsk", "___up.dsk", "s1_2.dsk", "s1_2.2.dsk"]
        );
    }
}
