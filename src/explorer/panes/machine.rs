//! The selected block as machine code beside its IR or its source, with the rule behind each cost.

use ratatui::style::Style;
use ratatui::text::Line;

use super::{fit, plain, span, wrap};
use crate::analysis::Prepared;
use crate::explorer::exploration::Exploration;
use crate::explorer::theme::Theme;
use crate::explorer::view::View;
use crate::report::waits::Split;
use crate::report::wording;
use crate::timing;

/// From this width on, IR and machine code stand side by side.
const TWO_COLUMNS: usize = 76;
/// An unrolled block can be very long.
const MOST_LINES: usize = 3000;
/// Inlined calls nest deep in Rust.
const MOST_INDENT: usize = 6;

pub fn ir(view: &View, theme: Theme) -> Vec<Line<'static>> {
    let node = &view.graph().dag[view.selected];
    let block = &view.prepared.program().functions[node.function].blocks[node.block];
    let listing =
        block.listing.iter().take(MOST_LINES).map(|text| Line::from(plain(format!(" {text}"))));
    [Line::from(span(format!("{}:", block.name), theme.accent()))]
        .into_iter()
        .chain(listing)
        .collect()
}

/// Beside the IR that it was made from, or on an image beside its source.
pub fn beside_origin(session: &Exploration, theme: Theme, width: usize) -> Vec<Line<'static>> {
    let (view, prepared) = (session.view(), &*session.prepared);
    let node = &view.graph().dag[view.selected];
    let own: Vec<_> = session
        .mismatches
        .iter()
        .filter(|it| it.function == node.function && it.blocks.first() == Some(&node.block))
        .collect();
    let edge = view.selected_edge().map(|edge| &view.graph().dag[edge]);
    let costs = &prepared.costs.functions[node.function][node.block];
    // Where a mismatch is about one way out, that way is the one to see.
    let about = own.iter().find_map(|mismatch| {
        costs.edge(Some(*mismatch.blocks.get(1)?)).filter(|_| mismatch.cycles > 0)
    });
    let shown = about
        .or(edge.and_then(|edge| costs.edge(edge.exit?)))
        .or(costs.edges.iter().max_by_key(|edge| edge.cycles.most));
    let Some(shown) = shown else { return Vec::new() };

    let to = shown
        .to
        .map_or("return", |to| &prepared.program().functions[node.function].blocks[to].name);
    let mut code = vec![Line::from(span(
        format!(
            "{} → {to}: {} {}",
            wording::block_name(prepared, node),
            shown.cycles.most,
            prepared.unit()
        ),
        theme.accent(),
    ))];
    let is_image = prepared.loaded.image.is_some();
    let splits = view
        .split
        .iter()
        .flat_map(|whole| [format!("Path: {whole}"), format!("Block: {}", Split::of_edge(shown))]);
    let splits: Vec<_> = splits.flat_map(|text| wrap(&text, width, 2, theme.dim())).collect();
    if shown.code.is_empty() && is_image {
        code.extend(ir(view, theme).into_iter().skip(1));
    } else if prepared.loaded.machine.is_none() && !is_image {
        code.push(Line::from(span(
            format!("No machine code: the costs are {}.", prepared.timing()),
            theme.dim(),
        )));
    }
    let share = if is_image { width * 2 / 5 } else { width / 3 };
    let left = if width >= TWO_COLUMNS { share } else { 0 };
    // What stands to the left of each row of the code.
    let (mut origins, mut before) = (Vec::new(), None);
    for line in shown.code.iter().take(MOST_LINES) {
        let mut source = source(prepared, line, before.replace(line), theme);
        if left == 0 {
            code.append(&mut source);
        } else if !source.is_empty() {
            origins.resize(code.len(), Line::default());
            origins.append(&mut source);
            code.resize(origins.len() - 1, Line::default());
        }
        let flagged = own.iter().any(|mismatch| mismatch.addresses.contains(&line.address));
        let rules: Vec<_> = line
            .rules
            .iter()
            .enumerate()
            .map(|(n, &(rule, cycles))| match n == 0 || cycles == 0 {
                true => rule.into(),
                false => format!("{cycles:+} {rule}"),
            })
            .collect();
        code.push(Line::from(vec![
            span(if flagged { "!" } else { " " }, theme.bad()),
            span(format!("{:04x} ", line.address), theme.dim()),
            plain(fit(&line.text, ((width - left) / 2).clamp(20, 28))),
            span(format!("{:>3} ", line.cycles), theme.path()),
            span(rules.join(", "), theme.dim()),
        ]));
    }
    for charge in edge.iter().flat_map(|edge| &edge.charges) {
        code.push(Line::from(vec![
            plain(format!(" + {} ", prepared.describe_charge(charge))),
            span(prepared.prices.of(charge).0.most.to_string(), theme.path()),
        ]));
    }
    let causes = own.iter().flat_map(|it| {
        let price = format!(" (may add {})", it.cycles);
        let price = if is_image && it.cycles == 0 { "" } else { &price };
        wrap(&format!("! {}: {}{price}", it.kind.name(), it.message), width, 2, theme.bad())
    });
    if left == 0 {
        return splits.into_iter().chain(code).chain(causes).collect();
    }
    let origins = if is_image { origins } else { ir(view, theme) };
    let rows = (0..origins.len().max(code.len())).map(|n| {
        let origin = origins.get(n).cloned().unwrap_or_default();
        let style = origin.spans.last().map_or(Style::new(), |last| last.style);
        let text = span(fit(&origin.to_string(), left - 1), style);
        [text, span("│", theme.dim())]
            .into_iter()
            .chain(code.get(n).into_iter().flat_map(|line| line.spans.clone()))
            .collect::<Line>()
    });
    splits.into_iter().chain(causes).chain(rows).collect()
}

/// On an image, the rows that lead up to an instruction: each inlined call that it enters, and its
/// source line, unless the instruction `before` it has shown them.
fn source(
    prepared: &Prepared,
    this: &timing::Line,
    before: Option<&timing::Line>,
    theme: Theme,
) -> Vec<Line<'static>> {
    let (Some(image), Some(at)) = (&prepared.loaded.image, this.position) else {
        return Vec::new();
    };
    let calls =
        |line: &timing::Line| image.inlined.get(&line.address).map_or(&[][..], Vec::as_slice);
    let (own, earlier) = (calls(this), before.map_or(&[][..], calls));
    if own == earlier && before.is_some_and(|before| before.position == this.position) {
        return Vec::new();
    }
    let shared = own.iter().zip(earlier).take_while(|both| both.0 == both.1).count();
    let indent = |depth: usize| " ".repeat(depth.min(MOST_INDENT));
    let entered = own.iter().enumerate().skip(shared).map(|(depth, call)| {
        let place = call.position.map(|at| format!(" at {}", wording::short(prepared, at)));
        let words =
            format!("{}inlined {}{}", indent(depth), call.callee, place.unwrap_or_default());
        Line::from(span(words, theme.other()))
    });
    let text = prepared.program().source_line(at).unwrap_or_default().trim();
    let place = format!("{}{} ", indent(own.len()), wording::short(prepared, at));
    entered
        .chain([Line::from(vec![span(place, theme.dim()), span(text, Style::new().bold())])])
        .collect()
}
