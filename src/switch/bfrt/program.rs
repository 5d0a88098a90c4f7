//! Which of a device's programs to use, and the message that loads one.

use super::info::Info;
use super::wire;
use crate::codegen::Pipeline;
use crate::switch::SwitchError;
use crate::switch::grpc::quote;

/// A program that has dropsketch in it.
pub(super) struct Program {
    pub name: String,
    pub info: Info,
    /// The pipes on which its taps run, if the driver says.
    pub pipes: Option<Vec<u32>>,
}

/// The name of the pipeline that has the taps, with which the names of its tables start.
fn pipeline_name(info: &Info) -> Result<&str, SwitchError> {
    let (taps, _) = info.signature()?;
    Ok(taps.name.split('.').next().unwrap_or_default())
}

/// The pipes of the pipeline called `name`. One pipeline alone may go by any name.
fn pipes_of(config: &wire::ForwardingPipelineConfig, name: &str) -> Option<Vec<u32>> {
    let profile = match &config.profiles[..] {
        [only] => Some(only),
        all => all.iter().find(|profile| profile.profile_name == name),
    };
    Some(profile?.pipe_scope.clone()).filter(|pipes| !pipes.is_empty())
}

/// The names of `programs`, for a message.
pub(super) fn names(programs: &[wire::ForwardingPipelineConfig]) -> String {
    let names: Vec<_> = programs
        .iter()
        .map(|config| config.p4_name.as_str())
        .collect();
    quote(&names.join(", "))
}

/// The program called `p4_name`, or else the only one that has dropsketch in it.
pub(super) fn choose(
    running: Vec<wire::ForwardingPipelineConfig>,
    p4_name: Option<&str>,
) -> Result<Program, SwitchError> {
    let names = names(&running);
    let mut unusable = SwitchError::NoPipeline;
    let mut usable = Vec::new();
    for config in running {
        let info = Info::parse(&config.bfruntime_info).map_err(|cause| {
            SwitchError::BadReply(format!("its bfrt.json cannot be read: {cause}"))
        })?;
        match pipeline_name(&info) {
            Ok(pipeline) => usable.push(Program {
                pipes: pipes_of(&config, pipeline),
                name: config.p4_name,
                info,
            }),
            Err(error) => unusable = error,
        }
    }
    if usable.is_empty() {
        return Err(unusable);
    }
    usable.retain(|program| p4_name.is_none_or(|name| name == program.name));
    let (problem, fix) = match (usable.pop(), usable.is_empty()) {
        (Some(program), true) => return Ok(program),
        (Some(_), false) => (
            "more than one of its programs has dropsketch in it".to_owned(),
            "name one with `p4_name` in the config",
        ),
        (None, _) => (
            format!(
                "it has no program `{}` with dropsketch in it",
                p4_name.unwrap_or_default()
            ),
            "correct `p4_name` in the config, or leave it out",
        ),
    };
    Err(SwitchError::Setup {
        problem: format!("{problem}: it runs {names}"),
        fix: fix.into(),
    })
}

/// `pipeline` as a program called `name`, and the message that puts it on every pipe.
pub(super) fn describe(
    name: &str,
    pipeline: &Pipeline,
) -> Result<(Program, wire::ForwardingPipelineConfig), SwitchError> {
    let not_tofino = |cause: String| SwitchError::Setup {
        problem: format!("the compiled program {cause}"),
        fix: "compile it with `p4c --target tofino --arch tna`, or tofino2 and t2na".into(),
    };
    for (part, bytes) in [
        ("bfrt.json", &pipeline.bfrt_info),
        ("context.json", &pipeline.context),
        ("binary", &pipeline.binary),
    ] {
        if bytes.is_empty() {
            return Err(not_tofino(format!("has no {part}")));
        }
    }
    // The driver makes a folder of this name.
    if name.is_empty() || name.starts_with('.') || name.contains('/') {
        return Err(SwitchError::Setup {
            problem: format!("a program cannot be called `{name}`"),
            fix: "set `p4_name` in the config to a name of letters, digits and underscores".into(),
        });
    }
    let info = Info::parse(&pipeline.bfrt_info)
        .map_err(|cause| not_tofino(format!("has a bfrt.json that cannot be read: {cause}")))?;
    // The driver matches the profile with the pipeline name that each table's name starts with.
    let profile = wire::forwarding_pipeline_config::Profile {
        profile_name: pipeline_name(&info)?.to_owned(),
        context: pipeline.context.clone(),
        binary: pipeline.binary.clone(),
        // The driver drops the pipes that a smaller chip lacks.
        pipe_scope: vec![0, 1, 2, 3],
    };
    let config = wire::ForwardingPipelineConfig {
        p4_name: name.to_owned(),
        bfruntime_info: pipeline.bfrt_info.clone(),
        profiles: vec![profile],
    };
    Ok((
        Program {
            name: name.to_owned(),
            info,
            pipes: None,
        },
        config,
    ))
}
