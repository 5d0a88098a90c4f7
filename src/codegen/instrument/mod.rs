//! Adding the taps to a v1model program that knows nothing of them.
//!
//! p4c compiles the original, and its JSON tells which headers are IP. The source then gets states
//! that parse on to the ports, and a control around each pipeline. p4c compiles that too, and the
//! result counts only if the controller would find all that it knew.

mod compiler;
mod detours;
mod glue;
mod header;
mod outline;
mod packet;
mod preprocess;
mod shortcut;
mod tokens;

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::generate::for_instrumented;
use super::pipeline::P4INFO_SUFFIX;
use super::{CodegenError, Pipeline, SWITCH};
use crate::atomic::{self, WriteError};
use crate::config::{Config, Protocol, Target};
use compiler::{Compiler, messages};
use glue::Facts;
use outline::{Main, Outline};
use packet::{Packet, list};
use tokens::Tokens;

/// How an instrumented program begins. Only such a file is ever replaced.
const HEADING: &str = "/* Made by `dropsketch instrument`";
/// What p4c is asked to write. The P4Info is also needed in a form that can be compared.
const JSON: &str = "compiled.json";
const P4INFO: &str = "p4info.json";
const BINARY_P4INFO: &str = "p4info.bin";
const TEXT_P4INFO: &str = "p4info.txtpb";

/// The part of a BMv2 JSON that tells which headers are emitted.
#[derive(serde::Deserialize)]
struct Emitted {
    deparsers: Value,
}

/// A program with the taps added, and what p4c made of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Instrumented {
    /// The compiled program. Its warnings are only those that the original does not have.
    pub pipeline: Pipeline,
    /// The name and content of each file, with the program's source first.
    pub files: Vec<(String, Vec<u8>)>,
}

impl Instrumented {
    /// Writes the files into `folder`, which is made if need be.
    ///
    /// It refuses to replace a program that `instrument` did not write, such as the original.
    pub fn write(&self, folder: &Path) -> Result<(), WriteError> {
        let fault = |path: &Path, cause| WriteError {
            path: path.to_owned(),
            cause,
        };
        for path in (self.files.iter().take(1)).map(|(name, _)| folder.join(name)) {
            if std::fs::read(&path).is_ok_and(|old| !old.starts_with(HEADING.as_bytes())) {
                let cause = "it is a program of your own; choose another folder, such as build";
                return Err(fault(&path, std::io::Error::other(cause)));
            }
        }
        std::fs::create_dir_all(folder).map_err(|cause| fault(folder, cause))?;
        (self.files.iter()).try_for_each(|(name, bytes)| atomic::write(&folder.join(name), bytes))
    }
}

/// Adds the taps of `config` to the v1model program at `path`, with the `p4c-bm2-ss` on `PATH`.
///
/// `includes` and `defines` are for the preprocessor, as its `-I` and `-D`. The program itself is
/// left alone.
pub fn instrument(
    config: &Config,
    path: &Path,
    includes: &[PathBuf],
    defines: &[String],
) -> Result<Instrumented, CodegenError> {
    let refuse = |reason: String| CodegenError::CannotInstrument {
        program: path.to_owned(),
        reason,
    };
    if config.target != Target::Bmv2 {
        let target = config.target;
        return Err(refuse(format!(
            "the config's target is {target}, and not bmv2"
        )));
    }
    let p4c = Compiler::new(includes)?;
    let original = p4c.stand_in(path, defines)?;
    // With this flag p4c reports failure whatever happens.
    let preprocessed = p4c.run(original, &["-E"])?;
    let flat = preprocess::flatten(&String::from_utf8_lossy(&preprocessed.stdout));
    let tokens = Tokens::new(&flat.text);
    if !flat.is_v1model {
        let reason = format!(
            "it does not include <v1model.p4>\n{}",
            messages(&preprocessed)
        );
        return Err(refuse(reason.trim_end().into()));
    } else if tokens.each(tokens.all(), "ds_flow_t").next().is_some() {
        return Err(refuse("it has the taps already, so use it as it is".into()));
    }
    let old = p4c.run(original, &["-o", JSON, "--p4runtime-files", P4INFO])?;
    if !old.status.success() {
        let (program, output) = (path.to_owned(), messages(&old));
        return Err(CodegenError::Refused { program, output });
    }
    let old_p4info = p4c.read_json(P4INFO)?;

    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    let source = format!("{name}.p4");
    let is_thrift = |protocol| protocol == Protocol::Thrift;
    let mut protocols = config.switches.values().map(|s| s.address.protocol);
    let is_all_thrift = !config.switches.is_empty() && protocols.all(is_thrift);
    let facts = Facts {
        file: &source,
        version: flat.version.as_deref(),
        probe_front: (!is_all_thrift).then(|| packet_out_bytes(&old_p4info) + 14),
    };
    let outline = Outline::new(&tokens);
    let main = Main::find(&outline).ok_or_else(|| {
        refuse("`main` is not a V1Switch of parsers and controls over two plain structs".into())
    })?;
    let packet = Packet::read(&p4c.read_json(JSON)?, &outline, main.headers);
    let joined = glue::join(config, &facts, &outline, &main, &packet.map_err(refuse)?);
    let (text, emitted) = joined.map_err(refuse)?;

    let mut files = vec![(source.clone(), text.into_bytes())];
    for (name, text) in for_instrumented(config, !is_all_thrift)?.files() {
        // A P4Runtime server fails to read a table that has entries from Thrift, and with it any
        // request for all tables. So over Thrift the taps' tables stay out of the P4Info.
        let text = match is_all_thrift {
            true => text.replace("\n    table ", "\n    @hidden table "),
            false => text.to_owned(),
        };
        files.extend((name != SWITCH).then(|| (name.to_owned(), text.into_bytes())));
    }
    let names = files.iter().map(|(name, bytes)| p4c.write(name, bytes));
    let names = names.collect::<Result<Vec<_>, _>>()?;
    let p4infos = [BINARY_P4INFO, TEXT_P4INFO, P4INFO].join(",");
    let new = p4c.run(&names[0], &["-o", JSON, "--p4runtime-files", &p4infos])?;
    if !new.status.success() {
        return Err(refuse(format!(
            "p4c refuses it with the taps:\n{}",
            messages(&new)
        )));
    }
    if let Some(lost) = first_lost(&old_p4info, &p4c.read_json(P4INFO)?) {
        return Err(refuse(format!("the P4Info of {lost} would change")));
    }
    if list(&p4c.read_json::<Emitted>(JSON)?.deparsers[0]["order"]).len() != emitted {
        return Err(refuse(
            "its deparser would emit the added headers twice".into(),
        ));
    }
    let (binary, p4info) = (p4c.read(JSON)?, p4c.read(BINARY_P4INFO)?);
    files.extend([
        (format!("{name}.json"), binary.clone()),
        (format!("{name}{P4INFO_SUFFIX}"), p4info.clone()),
        // The tutorials' runtime files and controllers expect this name.
        (format!("{source}.p4info.txtpb"), p4c.read(TEXT_P4INFO)?),
    ]);
    let pipeline = Pipeline {
        name: name.into_owned(),
        binary,
        p4info,
        warnings: new_warnings(&messages(&old), &messages(&new)),
        ..Pipeline::default()
    };
    Ok(Instrumented { pipeline, files })
}

fn packet_out_bytes(p4info: &Value) -> u32 {
    let headers = list(&p4info["controllerPacketMetadata"]).iter();
    let out = headers.filter(|header| header["preamble"]["name"] == "packet_out");
    let fields = out.flat_map(|header| list(&header["metadata"]));
    let bits: u64 = fields.filter_map(|field| field["bitwidth"].as_u64()).sum();
    bits.div_ceil(8) as u32
}

/// The first table, action or other object of the `old` P4Info that is not the same in the `new`.
fn first_lost<'a>(old: &'a Value, new: &Value) -> Option<&'a Value> {
    let lost = |(kind, objects): (&String, &'a Value)| {
        (list(objects).iter()).find(|object| !list(&new[kind]).contains(object))
    };
    let object = old.as_object()?.iter().find_map(lost)?;
    Some(&object["preamble"]["name"])
}

/// The warnings in `new` whose words are not in `old`.
fn new_warnings(old: &str, new: &str) -> String {
    // The added controls change how a name such as `hdr.ipv4` or `Ingress.routes` begins.
    fn words(line: &str) -> Option<Vec<&str>> {
        let words = line.split_once("warning: ")?.1.split(' ');
        words.map(|word| word.rsplit('.').next()).collect()
    }
    let known = Vec::from_iter(old.lines().filter_map(words));
    let is_new = |line: &&str| words(line).is_some_and(|words| !known.contains(&words));
    Vec::from_iter(new.lines().filter(is_new)).join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_of_the_original_is_not_new_under_another_prefix() {
        let old = "a.p4(1): warning: invalid header hdr.ipv4\na.p4(2): warning: In.t: no keys";
        let same = "b.p4(7): warning: invalid header ds_hdr.ipv4\nb.p4(8): warning: .In.t: no keys";
        let other = "b.p4(9): warning: invalid header ds_hdr.ipv6";
        assert_eq!(new_warnings(old, &format!("{same}\n{other}")), other);
    }
}
