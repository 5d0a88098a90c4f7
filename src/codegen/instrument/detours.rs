//! The statements that would take a packet past a tap, or to the same tap twice.

use std::ops::Range;

use super::outline::{Block, Main, Outline};
use super::tokens::Edits;

/// What the program does that the taps must know of.
#[derive(Default)]
pub(super) struct Detours {
    /// Whether egress has an `exit` that was turned into a note and a `return`.
    pub exits: bool,
    pub recirculates: bool,
    /// The field lists that it resubmits with.
    pub resubmit_lists: Vec<String>,
}

struct Rewriter<'a, 'e> {
    outline: &'a Outline<'a>,
    main: &'a Main<'a>,
    edits: &'e mut Edits<'a>,
}

pub(super) fn rewrite<'a>(
    outline: &'a Outline<'a>,
    main: &'a Main<'a>,
    edits: &mut Edits<'a>,
) -> Result<Detours, String> {
    let tokens = outline.tokens;
    let mut rewriter = Rewriter {
        outline,
        main,
        edits,
    };
    let mut detours = Detours {
        exits: rewriter.egress()?,
        ..Detours::default()
    };
    for at in tokens.each(tokens.all(), "recirculate_preserving_field_list") {
        let meta = rewriter.metadata(outline.block_around(at), "recirculates")?;
        let before = format!("{{ {meta}.ds_recirculates = true; ");
        rewriter.wrap(at, before, " }");
        detours.recirculates = true;
    }
    for at in tokens.each(tokens.all(), "resubmit_preserving_field_list") {
        let list = tokens.text(tokens.inside(at + 1)).to_owned();
        if !detours.resubmit_lists.contains(&list) {
            detours.resubmit_lists.push(list);
        }
    }
    Ok(detours)
}

impl<'a> Rewriter<'a, '_> {
    /// Makes each `exit` of egress return to the tap instead, and says whether there was one.
    fn egress(&mut self) -> Result<bool, String> {
        let (outline, tokens) = (self.outline, self.outline.tokens);
        let [of_ingress, of_egress] =
            [&self.main.ingress, &self.main.egress].map(|stage| outline.used_by(stage.block));
        let global = outline.items.iter().map(|item| item.rest.clone());
        let actions: Vec<_> = global
            .filter(|action| tokens.at(action.start) == "action")
            .filter(|action| !self.exits(action.clone()).is_empty())
            .map(|action| tokens.at(action.start + 1))
            .collect();
        let mut controls = Vec::new();
        for block in (outline.blocks.iter()).filter(|block| of_egress.contains(&block.name)) {
            if let Some(at) = self.mentions(block.body.clone(), &actions).next() {
                let action = tokens.at(at);
                return Err(format!(
                    "its action `{action}` exits from egress, and is declared outside any control"
                ));
            }
            if self.control(block, controls.clone())? {
                if of_ingress.contains(&block.name) {
                    let name = block.name;
                    return Err(format!(
                        "its control `{name}` exits, and serves both pipelines"
                    ));
                }
                controls.push(block.name);
            }
        }
        Ok(!controls.is_empty())
    }

    /// Rewrites one control, given the names of those that may exit. Says whether it may too.
    fn control(&mut self, block: &Block<'a>, mut exiting: Vec<&'a str>) -> Result<bool, String> {
        let (tokens, before) = (self.outline.tokens, exiting.len());
        for item in self.outline.items_in(block.body.clone()) {
            let Range { start, end } = item.rest;
            let exits = self.exits(start..end);
            let calls: Vec<_> = self.mentions(start..end, &exiting).collect();
            if exits.is_empty() && calls.is_empty() {
                continue;
            }
            if matches!(tokens.at(start), "action" | "apply") {
                let note = format!("{}.ds_exited", self.metadata(Some(block), "exits")?);
                for at in exits {
                    (self.edits).replace(at..at + 2, format!("{{ {note} = true; return; }}"));
                }
                for at in calls {
                    if !matches!(tokens.at(at - 1), ";" | "{" | "}" | ")" | "else") {
                        let name = tokens.at(at);
                        return Err(format!("`{name}` can exit from egress within a condition"));
                    }
                    self.wrap(at, "{ ".into(), &format!(" if ({note}) return; }}"));
                }
            }
            let is_instance = tokens.at(end - 1) == ";";
            exiting.push(tokens.at(if is_instance { end - 2 } else { start + 1 }));
        }
        Ok(exiting.len() > before)
    }

    /// Each `exit` in `range`, but for those that follow a drop: such a packet needs no tap.
    fn exits(&self, range: Range<usize>) -> Vec<usize> {
        let tokens = self.outline.tokens;
        let is_statement = |at: usize| matches!(tokens.at(at - 1), ";" | "{" | "}");
        let drops = tokens.each(range.clone(), "mark_to_drop");
        let after_drops: Vec<_> = (drops.filter(|&at| is_statement(at)))
            .map(|at| tokens.after(at + 1) + 1)
            .collect();
        let exits = tokens.each(range, "exit");
        exits.filter(|at| !after_drops.contains(at)).collect()
    }

    /// Where `range` has one of `names`, other than as a field.
    fn mentions(&self, range: Range<usize>, names: &[&str]) -> impl Iterator<Item = usize> {
        let tokens = self.outline.tokens;
        range.filter(move |&at| names.contains(&tokens.at(at)) && tokens.at(at - 1) != ".")
    }

    /// Puts text around the statement that starts at `at`.
    fn wrap(&mut self, at: usize, before: String, after: &str) {
        let tokens = self.outline.tokens;
        if let Some(end) = tokens.find(at..tokens.all().end, ";") {
            self.edits.before(at, before);
            self.edits.after(end, after);
        }
    }

    /// The name under which `block`, which `does` something, can write to the metadata.
    fn metadata(&self, block: Option<&Block<'a>>, does: &str) -> Result<&'a str, String> {
        let kind = self.main.metadata;
        let block = block.ok_or_else(|| format!("it {does} in an action outside any control"))?;
        let mut parameters = block.parameters.iter();
        let found = parameters.find(|parameter| parameter.is_inout && parameter.kind == kind);
        found.map(|parameter| parameter.name).ok_or_else(|| {
            let name = block.name;
            format!("its control `{name}` {does}, and has no `inout {kind}` to tell the tap by")
        })
    }
}
