//! Whether a command printed what the page shows.
//!
//! A line of `…` stands for any lines, and `…` within a line for any words.

/// The words of `line`. Where `numbers_vary`, all numbers and times but zero become one word.
fn words(line: &str, numbers_vary: bool) -> Vec<&str> {
    let mut words = Vec::new();
    let is_in_word = |c: char| c.is_alphanumeric() || ".:-_…".contains(c);
    for word in line.split(|c| !is_in_word(c)) {
        let word = word.trim_matches(['.', ':']);
        let is_number = word.parse::<f64>().is_ok_and(|number| number > 0.0);
        let is_time = word.starts_with("20") && word.ends_with('Z');
        if numbers_vary && (is_number || is_time) {
            words.push("NUMBER");
        } else if !word.is_empty() {
            words.push(word);
        }
    }
    words
}

/// Whether `printed` has what is `shown`, in which `…` stands for any run of items.
fn fits(shown: &[&str], printed: &[&str], is_same: &dyn Fn(&str, &str) -> bool) -> bool {
    match (shown, printed) {
        ([], _) => printed.is_empty(),
        (["…", rest @ ..], _) => {
            (0..=printed.len()).any(|at| fits(rest, &printed[at..], is_same))
        }
        (_, []) => false,
        ([item, shown @ ..], [got, printed @ ..]) => {
            is_same(item, got) && fits(shown, printed, is_same)
        }
    }
}

pub fn is_as_shown(shown: &str, printed: &str, numbers_vary: bool) -> bool {
    let [shown, printed] = [shown, printed].map(|text| {
        let lines = text.lines().map(str::trim);
        Vec::from_iter(lines.filter(|line| !line.is_empty()))
    });
    fits(&shown, &printed, &|line, got| {
        let (line, got) = (words(line, numbers_vary), words(got, numbers_vary));
        fits(&line, &got, &|word, got| word == got)
    })
}

pub fn notices_changes() {
    let shown = "…\n2026-01-01T00:00:00.000Z 10.0.0.1 lost 3 packets.\nDone …";
    for (printed, is_same, is_like) in [
        (
            "2026-01-01T00:00:00.000Z 10.0.0.1  lost 3 packets.",
            true,
            true,
        ),
        (
            "2027-02-02T00:00:00.000Z 10.0.0.1 lost 41 packets.",
            false,
            true,
        ),
        (
            "2026-01-01T00:00:00.000Z 10.0.0.2 lost 3 packets.",
            false,
            false,
        ),
        (
            "2026-01-01T00:00:00.000Z 10.0.0.1 lost 0 packets.",
            false,
            false,
        ),
        (
            "2026-01-01T00:00:00.000Z 10.0.0.1 lost -3 packets.",
            false,
            false,
        ),
        (
            "2026-01-01T00:00:00.000Z 10.0.0.1 lost 3 packets.\nx",
            false,
            false,
        ),
    ] {
        let printed = format!("Starting.\n{printed}\nDone at last.");
        let verdicts = [false, true].map(|vary| is_as_shown(shown, &printed, vary));
        assert_eq!(verdicts, [is_same, is_like], "{printed}");
    }
    assert!(!is_as_shown("", "warning", true));
}
