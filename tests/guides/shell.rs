//! A shell that takes a page's commands one by one, in a folder of its own.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::output::is_as_shown;
use crate::page::ROOT;
use crate::script::Step;

/// A command that takes this long has hung.
const PATIENCE: Duration = Duration::from_secs(900);

pub struct Shell {
    bash: Child,
    /// It has the reader's folder `home`, and the output and the exit code of each step.
    folder: TempDir,
    steps: usize,
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

impl Shell {
    /// With `isolated` it gets namespaces of its own, so that nothing it makes or starts outlives it.
    pub fn start(stage: &str, isolated: bool) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let mut bash = Command::new(if isolated { "unshare" } else { "bash" });
        if isolated {
            bash.args(["--net", "--pid", "--mount-proc", "--kill-child", "bash"]);
        }
        bash.current_dir(&folder)
            .env("DROPSKETCH", env!("CARGO_BIN_EXE_dropsketch"))
            .env("CHECKOUT", ROOT)
            .env("STAGES", Path::new(ROOT).join("tests/guides/stages"))
            .stdin(Stdio::piped());
        let mut shell = Self {
            bash: bash.spawn().unwrap(),
            folder,
            steps: 0,
        };
        shell.run(&Step {
            command: format!(r#". "$STAGES/common.sh"; . "$STAGES/{stage}.sh""#),
            ..Step::default()
        });
        shell
    }

    pub fn run(&mut self, step: &Step) {
        self.steps += 1;
        let file = |kind| self.folder.path().join(format!("{}.{kind}", self.steps));
        let (output, code) = (file("output"), file("code"));
        let [to_output, to_code] = [&output, &code].map(|it| quoted(it.to_str().unwrap()));
        let mut command = format!("eval {}", quoted(&step.command));
        if !step.machine.is_empty() {
            command = format!("on {} {}", step.machine, quoted(&step.command));
        }
        // A failure in the middle of a block must fail it, without ending the shell.
        let run = format!(
            r#"failed=0; trap 'failed=$?' ERR; {{ {command}; }} </dev/null >{to_output} 2>&1; echo $failed >{to_code}"#
        );
        let input = self.bash.stdin.as_mut().unwrap();
        match step.in_background {
            true => writeln!(input, "{{ {run}; }} &").unwrap(),
            false => writeln!(input, "{run}").unwrap(),
        }

        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let shown = step.output.as_ref().map(|lines| lines.join("\n"));
        let fits = |printed: &str| {
            let fits = |shown: &String| is_as_shown(shown, printed, step.numbers_vary);
            shown.as_ref().is_none_or(fits)
        };
        let start = Instant::now();
        let code = loop {
            let code = read(&code).trim().parse::<i32>().ok();
            if code.is_none() && step.in_background && fits(&read(&output)) {
                return;
            }
            if code.is_some() || start.elapsed() > PATIENCE {
                break code;
            }
            std::thread::sleep(Duration::from_millis(20));
        };
        let printed = read(&output);
        // With `--nocapture`, this is the text to paste into the page.
        if std::env::args().any(|arg| arg == "--nocapture") {
            println!("{}$ {}\n{printed}", step.machine, step.command);
        }
        assert!(
            code == Some(step.exit_code) && fits(&printed),
            "`{}` ended with {code:?}, and printed:\n{printed}\nThe page has {} and:\n{}",
            step.command,
            step.exit_code,
            shown.unwrap_or_default()
        );
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = self.bash.kill();
        let _ = self.bash.wait();
    }
}
