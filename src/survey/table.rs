//! The words for a survey's cells, which its text, its Markdown and the explorer share.

use super::result::{Blocked, Gate, Row, Stretch, Survey};
use crate::base::text;
use crate::report::{Status, Verdict, wording};

/// A figure, or a dash for one that is missing.
pub fn figure(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// Its first vector, with a plus if it has more.
pub fn vector(row: &Row) -> String {
    row.vector
        .map(|first| format!("{first}{}", if row.vectors.len() > 1 { "+" } else { "" }))
        .unwrap_or_default()
}

/// `cycles` as a time, if the clock is known.
pub fn time(survey: &Survey, cycles: u64) -> Option<String> {
    // Rounded up, as a bound has to be.
    let microseconds = cycles as f64 * 1e6 / survey.clock_hz?;
    Some(match microseconds {
        ..1000.0 => format!("{:.2} us", (microseconds * 100.0 - 1e-6).ceil() / 100.0 + 0.0),
        _ => format!("{:.3} ms", (microseconds - 1e-6).ceil() / 1000.0),
    })
}

/// How a bound stands to its limit.
pub fn verdict(gate: Gate) -> String {
    let Gate { limit, .. } = gate;
    match (gate.verdict, gate.share()) {
        (Verdict::Met, Some(share)) => format!("{share}% of {limit}"),
        (Verdict::Exceeded, Some(share)) => format!("OVER: {share}% of {limit}"),
        _ => format!("NOT PROVED within {limit}"),
    }
}

/// A blocker in a few words.
pub fn blocker(blocked: &Blocked) -> String {
    let what = match blocked.kind {
        _ if blocked.is_endless() => return "never returns".into(),
        "time" => return "out of time".into(),
        "pointer" => "call by pointer",
        "frame" => "frame of varying size",
        "instruction" => "instruction without a cost",
        "unsupported" => "code that is not followed",
        "other" => return blocked.message.clone(),
        kind => kind,
    };
    let place = blocked.place().map(|mut place| {
        place.file = wording::file_name(&place.file).into();
        format!(" at {place}")
    });
    format!("{what}{}", place.unwrap_or_default())
}

/// What there is to say of a row beside its figures.
pub fn remarks(survey: &Survey, row: &Row) -> Vec<String> {
    let stack = row.stack_blocked.as_ref().map(blocker);
    let time = row.blocked.as_ref().map(blocker);
    let more = row.also_blocked.len();
    let all = [
        row.way.as_ref().map(|[from, to]| format!("{from} to {to}")),
        (row.unit != survey.unit).then(|| format!("in {}", row.unit)),
        (row.status == Some(Status::Stopped)).then(|| "search stopped".into()),
        row.blocked.as_ref().map(|blocked| match more {
            _ if blocked.is_endless() => blocker(blocked),
            0 => format!("NO BOUND: {}", blocker(blocked)),
            _ => format!("NO BOUND: {} and {more} more", blocker(blocked)),
        }),
        stack
            .filter(|stack| Some(stack) != time.as_ref())
            .map(|stack| format!("no stack: {stack}")),
    ];
    all.into_iter().flatten().collect()
}

/// How many rows have a bound, and what the others lack.
pub fn tally(survey: &Survey) -> String {
    let rows = &survey.functions;
    let bounded = rows.iter().filter(|row| row.high.is_some()).count();
    let endless =
        rows.iter().filter(|row| row.blocked.as_ref().is_some_and(Blocked::is_endless)).count();
    let blocked = rows
        .iter()
        .filter(|row| row.is_settled && row.high.is_none())
        .count()
        .saturating_sub(endless);
    let parts = [
        Some(format!("{bounded} of {} bounded", text::count(rows.len(), "function"))),
        (endless > 0)
            .then(|| format!("{endless} never return{}", if endless == 1 { "s" } else { "" })),
        (blocked > 0).then(|| format!("{blocked} BLOCKED")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The main stack's depth and its budget, or why it has none.
pub fn main_stack(survey: &Survey) -> String {
    let depth = match (survey.stack, &survey.stack_blocked) {
        (Some(bytes), _) => format!("at most {bytes} bytes"),
        (_, cause) => {
            format!("NO BOUND, for {}", cause.as_deref().unwrap_or("it is not known yet"))
        }
    };
    let change =
        survey.baseline.as_ref().and_then(|it| super::baseline::difference(it.stack, survey.stack));
    let change = change.map(|change| format!(" ({change})")).unwrap_or_default();
    let budget = survey.stack_budget.map(|gate| format!("; {}", verdict(gate))).unwrap_or_default();
    format!("{depth}{change}{budget}")
}

/// What the main stack's depth is the sum of.
pub fn stack_parts(survey: &Survey) -> String {
    let mut parts: Vec<(usize, &str, u64)> = Vec::new();
    for part in survey.stack_parts.iter().filter(|part| part.bytes > 0) {
        match parts.last_mut().filter(|last| last.1 == part.name) {
            Some(last) => last.0 += 1,
            None => parts.push((1, &part.name, part.bytes)),
        }
    }
    let part = |&(times, name, bytes): &(usize, &str, u64)| match times {
        1 => format!("{name} {bytes}"),
        _ => format!("{name} {times} x {bytes}"),
    };
    parts.iter().map(part).collect::<Vec<_>>().join(" + ")
}

/// What a handler's response time is the sum of, or why it has none.
pub fn response_parts(row: &Row) -> Option<String> {
    let it = row.interrupt.as_ref()?;
    it.blocked.clone().or_else(|| {
        Some(format!(
            "{} own + {} entry and exit + {} blocked + {} preempted",
            row.high?, it.overhead?, it.blocking?, it.preemption?
        ))
    })
}

/// Where a masked stretch begins, and its length.
pub fn stretch(it: &Stretch) -> String {
    let place = it
        .file
        .as_ref()
        .zip(it.line)
        .map_or(format!("{:#x}", it.address), |(file, line)| format!("{file}:{line}"));
    let time = it.high.map_or("NO BOUND".into(), |high| format!("at most {high} cycles"));
    format!("{place}, in {}: {time}", it.function)
}

/// Whether the gates hold, if there are any.
pub fn conclusion(survey: &Survey) -> Option<String> {
    let gates = survey.gates();
    let failed: Vec<_> = gates.iter().filter(|gate| !gate.1.is_met()).map(|gate| &gate.0).collect();
    Some(match (gates.len(), &failed[..]) {
        (0, _) => return None,
        (1, []) => format!("PASSED: {} is met", gates[0].0),
        (count, []) => format!("PASSED: all {count} budgets and deadlines are met"),
        _ => format!("FAILED: not shown to be met: {}", text::some_of(&failed, 6)),
    })
}
