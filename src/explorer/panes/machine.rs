//! The selected block as IR and as machine code, with the rule behind each cost.

use ratatui::style::Style;
use ratatui::text::Line;

use super::{fit, plain, span, wrap};
use crate::explorer::session::Session;
use crate::explorer::theme::Theme;
use crate::explorer::view::View;
use crate::report::wording;

/// From this width on, IR and machine code stand side by side.
const TWO_COLUMNS: usize = 76;
/// An unrolled block can be very long.
const MOST_LINES: usize = 3000;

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

pub fn beside_ir(session: &Session, theme: Theme, width: usize) -> Vec<Line<'static>> {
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
    if prepared.loaded.machine.is_none() {
        code.push(Line::from(span(
            format!("No machine code: the costs are {}.", prepared.timing()),
            theme.dim(),
        )));
    }
    let left = if width >= TWO_COLUMNS { width / 3 } else { 0 };
    for line in shown.code.iter().take(MOST_LINES) {
        let flagged = own.iter().any(|mismatch| mismatch.addresses.contains(&line.address));
        let rules: Vec<_> = line
            .rules
            .iter()
            .enumerate()
            .map(
                |(n, rule)| if n == 0 { rule.0.into() } else { format!("{:+} {}", rule.1, rule.0) },
            )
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
        wrap(
            &format!("! {}: {} (may add {})", it.kind.name(), it.message, it.cycles),
            width,
            2,
            theme.bad(),
        )
    });
    if left == 0 {
        return code.into_iter().chain(causes).collect();
    }
    let ir = ir(view, theme);
    let rows = (0..ir.len().max(code.len())).map(|n| {
        let text = span(
            fit(&ir.get(n).map(Line::to_string).unwrap_or_default(), left - 1),
            if n == 0 { theme.accent() } else { Style::new() },
        );
        [text, span("│", theme.dim())]
            .into_iter()
            .chain(code.get(n).into_iter().flat_map(|line| line.spans.clone()))
            .collect::<Line>()
    });
    causes.chain(rows).collect()
}
