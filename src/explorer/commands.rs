//! What each command and click does. Nothing here needs a terminal.

use std::sync::Arc;

use super::app::{App, Cursor, Hit, Overview, Pane, Picker, Tab};
use super::keys::Command;
use super::layout::SIZES;
use super::regions::Item;
use super::view::View;
use crate::analysis::{Options, Prepared};
use crate::graph::{NodeId, NodeKind};
use crate::input::demos;
use crate::search::{Encoding, Strategy};
use crate::unroll::Globals;

const TABS: [Tab; 7] =
    [Tab::Source, Tab::Ir, Tab::Arm, Tab::Inputs, Tab::Why, Tab::Mismatches, Tab::Notes];
pub const OVERVIEWS: [Overview; 3] = [Overview::Graph, Overview::Lines, Overview::Outline];

fn cycle<T: Copy + PartialEq>(all: &[T], current: T, by: isize) -> T {
    let at = all.iter().position(|&one| one == current).unwrap_or(0) as isize;
    all[(at + by).rem_euclid(all.len() as isize) as usize]
}

/// The tabs of the detail pane. An image has no IR.
pub fn tabs(prepared: &Prepared) -> Vec<Tab> {
    TABS.into_iter().filter(|&tab| tab != Tab::Ir || prepared.loaded.image.is_none()).collect()
}

impl Cursor {
    fn shift(&mut self, by: isize, count: usize) {
        self.selected = self.selected.saturating_add_signed(by).min(count.saturating_sub(1));
    }
}

impl App {
    pub(super) fn apply(&mut self, command: Command) {
        match (command, &mut self.help, &mut self.picker) {
            (Command::Quit, ..) => self.quitting = true,
            (Command::Theme, ..) => self.theme.next(),
            (Command::Move(by), Some(scroll), _) => *scroll = scroll.saturating_add_signed(by),
            (_, Some(_), _) => self.help = None,
            (Command::Help, ..) => self.help = Some(0),
            (Command::Move(by), _, Some(picker)) => picker.cursor.shift(by, picker.choices.len()),
            (Command::Enter, _, Some(picker)) => {
                let chosen =
                    picker.choices.get(picker.cursor.selected).map(|choice| choice.options.clone());
                self.picker = None;
                chosen.into_iter().for_each(|options| self.choose(options));
            }
            (Command::Back, _, Some(_)) if self.session.is_some() || self.sheet.is_some() => {
                self.picker = None
            }
            (Command::Search, _, Some(_)) => self.typing = Some(String::new()),
            (Command::NextMatch, _, Some(Picker { choices, cursor, .. })) => {
                let wanted = self.searched.to_lowercase();
                let mut rows = (1..=choices.len()).map(|n| (cursor.selected + n) % choices.len());
                match rows.find(|&row| choices[row].name.to_lowercase().contains(&wanted)) {
                    Some(row) => cursor.selected = row,
                    None => self.notice = Some(format!("No name holds `{}`.", self.searched)),
                }
            }
            (_, _, Some(_)) => {}
            _ if self.is_on_survey => self.apply_to_survey(command),
            (Command::Functions, ..) if self.sheet.is_some() => self.show_survey(),
            (Command::Back, ..) if self.sheet.is_some() && self.session.is_none() => {
                self.show_survey()
            }
            (Command::Functions, ..) if !self.functions.is_empty() => {
                self.pick_function(self.functions.clone())
            }
            (Command::Demos, ..) => self.pick_demo(),
            (Command::Reload, ..) => self.load(self.options.clone()),
            (Command::Globals, ..) => {
                let globals = if self.options.globals == Globals::Reachable {
                    Globals::Any
                } else {
                    Globals::Reachable
                };
                self.load(Options {
                    globals,
                    init: self.options.init.clone().filter(|_| globals != Globals::Any),
                    ..self.options.clone()
                });
            }
            _ => self.explore(command),
        }
    }

    /// Opens what the user has picked.
    fn choose(&mut self, options: Options) {
        if options.function.is_none()
            && options.inputs.iter().any(|input| demos::is_firmware(input))
        {
            return self.open_image((self.demo)(), None);
        }
        self.sheet.take_if(|_| self.is_on_survey || options.inputs != self.options.inputs);
        self.is_on_survey = false;
        self.load(options);
    }

    fn explore(&mut self, command: Command) {
        let Some(session) = &mut self.session else { return };
        match command {
            Command::Back => self.back(),
            Command::CyclePane(by) => {
                self.focus =
                    cycle(&[Pane::Graph, Pane::Detail, Pane::Cuts, Pane::Runs], self.focus, by)
            }
            Command::Move(by) => self.move_by(by),
            Command::Sideways(by) | Command::CycleTab(by)
                if self.focus == Pane::Detail || matches!(command, Command::CycleTab(_)) =>
            {
                let next = cycle(&tabs(&session.prepared), self.tab, by);
                self.show_tab(next);
            }
            Command::Sideways(by)
                if (self.focus, self.overview) == (Pane::Graph, Overview::Flame) =>
            {
                let next = session
                    .view()
                    .flame()
                    .sideways(self.cursors[Pane::Graph as usize].selected, by);
                self.click(Hit::Row(Pane::Graph, next));
            }
            Command::Flame if self.overview == Overview::Flame => {
                self.click(Hit::Overview(Overview::Graph))
            }
            Command::Flame => self.click(Hit::Overview(Overview::Flame)),
            Command::Sideways(by) => session.view_mut().move_sideways(by),
            Command::Enter => self.enter(),
            Command::Outline => self.click(Hit::Overview(cycle(&OVERVIEWS, self.overview, 1))),
            Command::Why => {
                self.show_tab(if self.tab == Tab::Why { Tab::Source } else { Tab::Why })
            }
            Command::Mismatches => {
                self.show_tab(Tab::Mismatches);
                self.focus = Pane::Detail;
            }
            Command::Maximise => self.maximised ^= true,
            Command::Search => self.typing = Some(String::new()),
            Command::NextMatch => {
                match session.view().find(&self.searched).filter(|_| !self.searched.is_empty()) {
                    Some(node) => {
                        session.view_mut().reveal(node);
                        (self.focus, self.overview) = (Pane::Graph, Overview::Graph);
                    }
                    None => {
                        self.notice = Some(format!(
                            "No function, block or source line matches `{}`.",
                            self.searched
                        ))
                    }
                }
            }
            Command::Require(_) if session.views.len() > 1 => {
                self.notice = Some("Blocks inside a summary cannot be forced or forbidden.".into())
            }
            Command::Require(visited) => session.require(session.view().selected, visited),
            Command::ToggleCut => {
                let selected = self.cursors[Pane::Cuts as usize].selected;
                session.toggle(|n, _| n == selected);
                self.focus = Pane::Cuts;
            }
            Command::ToggleKind(kind) => session.toggle_kind(kind),
            Command::ToggleAll => session.toggle(|_, _| true),
            Command::Bisect => session.bisect(Vec::new()),
            Command::Strategy => {
                session.strategy = cycle(
                    &[Strategy::Auto, Strategy::Conflict, Strategy::Bisect],
                    session.strategy,
                    1,
                );
                session.restart(Vec::new());
            }
            Command::Encoding => {
                session.encoding = cycle(&[Encoding::Sum, Encoding::Counter], session.encoding, 1);
                session.bisect(Vec::new());
            }
            Command::Cancel => session.cancel(),
            Command::Functions => {
                let defined = session
                    .prepared
                    .program()
                    .functions
                    .iter()
                    .filter(|function| function.has_body());
                let names = defined.map(|function| function.name.clone()).collect();
                self.pick_function(names);
            }
            _ => session.view_mut().apply(command),
        }
    }

    fn show_tab(&mut self, tab: Tab) {
        (self.tab, self.detail_scroll.0, self.cursors[Pane::Detail as usize]) =
            (tab, 0, Cursor::default());
    }

    fn back(&mut self) {
        let Some(session) = &mut self.session else { return };
        if self.error.take().is_some() {
            return;
        }
        if std::mem::take(&mut self.maximised) {
            if std::mem::take(&mut self.tracing) && self.tab == Tab::Arm {
                self.tab = Tab::Mismatches;
            }
        } else if session.views.len() > 1 {
            session.views.pop();
        } else if !session.conditions.is_empty() {
            session.what_if(Vec::new());
        } else if self.sheet.is_some() {
            self.show_survey();
        } else {
            (self.focus, self.overview, self.tab) = (Pane::Graph, Overview::Graph, Tab::Source);
        }
    }

    fn move_by(&mut self, by: isize) {
        let Some(session) = &mut self.session else { return };
        let count = match (self.focus, self.overview) {
            (Pane::Graph, Overview::Graph) => return session.view_mut().move_down(by),
            (Pane::Graph, Overview::Flame) => {
                let next = session
                    .view()
                    .flame()
                    .vertical(self.cursors[Pane::Graph as usize].selected, by);
                return self.click(Hit::Row(Pane::Graph, next));
            }
            (Pane::Graph, Overview::Lines) => session.view().dearest_lines.len(),
            (Pane::Graph, Overview::Outline) => session.view().outline().len(),
            (Pane::Detail, _) if self.tab == Tab::Mismatches => session.mismatches.len(),
            (Pane::Detail, _) => {
                return self.detail_scroll.0 = self.detail_scroll.0.saturating_add(by);
            }
            (Pane::Cuts, _) => session.cuts.len(),
            (Pane::Runs, _) => session.runs.len(),
        };
        self.cursors[self.focus as usize].shift(by, count);
        self.follow_row();
    }

    /// Selects the node that the focused list's row is about, and returns whether there is one.
    fn follow_row(&mut self) -> bool {
        let Some(session) = &mut self.session else { return false };
        let (view, row) = (session.view(), self.cursors[self.focus as usize].selected);
        let node = match (self.focus, self.overview) {
            (Pane::Graph, Overview::Lines) => {
                view.dearest_lines.get(row).and_then(|line| view.node_of_line(line.0))
            }
            (Pane::Graph, Overview::Outline) => {
                view.outline().get(row).map(|row| NodeId::new(view.regions.nodes(row.0).start))
            }
            (Pane::Graph, Overview::Flame) => view.flame().frames.get(row).map(|frame| frame.node),
            (Pane::Cuts, _) if view.summary.is_none() => session.cuts.get(row).and_then(|cut| {
                cut.0.edges().into_iter().map(|edge| view.graph().source(edge)).min()
            }),
            (Pane::Detail, _) if self.tab == Tab::Mismatches => return self.follow_mismatch(row),
            _ => None,
        };
        node.inspect(|&node| session.view_mut().selected = node).is_some()
    }

    /// A mismatch may lie inside a summary, which is then entered.
    fn follow_mismatch(&mut self, row: usize) -> bool {
        let Some(session) = &mut self.session else { return false };
        let Some((function, block)) =
            session.mismatches.get(row).and_then(|it| Some((it.function, *it.blocks.first()?)))
        else {
            return false;
        };
        let prepared = Arc::clone(&session.prepared);
        let used = prepared
            .prices
            .summaries
            .iter_enumerated()
            .filter(|summary| summary.1.is_some())
            .map(|summary| Some(summary.0));
        for summary in [None].into_iter().chain(used) {
            let dag = &super::view::graph_of(&prepared, summary).dag;
            let holds = |&node: &NodeId| {
                (dag[node].function, dag[node].block, dag[node].kind)
                    == (function, block, NodeKind::Block)
            };
            let Some(node) = dag.node_indices().find(holds) else { continue };
            if session.view().summary != summary {
                session.views.truncate(1);
                session.views.extend(summary.map(|id| View::new(Arc::clone(&prepared), Some(id))));
            }
            session.view_mut().selected = node;
            return true;
        }
        false
    }

    fn enter(&mut self) {
        let in_list = self.follow_row();
        let Some(session) = &mut self.session else { return };
        let view = session.view_mut();
        match (self.focus, view.selected_item()) {
            _ if in_list => {
                view.reveal(view.selected);
                self.overview = Overview::Graph;
                if self.focus == Pane::Detail {
                    (self.tab, self.maximised, self.tracing) = (Tab::Arm, true, true);
                }
            }
            (Pane::Graph, Item::Region(id)) => view.set_open(id, true),
            (Pane::Graph, Item::Node(node)) => match view.graph().dag[node].kind {
                NodeKind::Summary(id) if view.prepared.unrolled.summaries[id].body.is_some() => {
                    let inner = View::new(Arc::clone(&view.prepared), Some(id));
                    session.views.push(inner);
                }
                _ => self.show_tab(if self.tab == Tab::Arm { Tab::Source } else { Tab::Arm }),
            },
            _ => {}
        }
    }

    pub(super) fn click(&mut self, hit: Hit) {
        match hit {
            Hit::Key(command) => self.apply(command),
            Hit::Choice(n) => {
                self.picker.iter_mut().for_each(|picker| picker.cursor.selected = n);
                self.apply(Command::Enter);
            }
            Hit::Tab(tab) => self.show_tab(tab),
            Hit::Overview(overview) => {
                (self.overview, self.focus, self.cursors[Pane::Graph as usize]) =
                    (overview, Pane::Graph, Cursor::default());
                self.follow_row();
            }
            Hit::Row(_, n) if self.is_on_survey => match &mut self.sheet {
                Some(sheet) if sheet.cursor.selected != n => sheet.select(n),
                _ => self.apply(Command::Enter),
            },
            Hit::Row(pane, n) => {
                self.cursors[pane as usize].selected = n;
                self.follow_row();
            }
            Hit::Switch(n) => {
                self.cursors[Pane::Cuts as usize].selected = n;
                self.apply(Command::ToggleCut);
            }
            Hit::Node(node) => {
                // The graph may have changed since the frame that was clicked on.
                let Some(view) = self
                    .session
                    .as_mut()
                    .map(|session| session.view_mut())
                    .filter(|view| node <= view.graph().exit())
                else {
                    return;
                };
                if view.layout.shape(std::mem::replace(&mut view.selected, node))
                    == view.layout.shape(node)
                {
                    self.apply(Command::Enter);
                }
            }
            Hit::Pane(_) => {}
        }
    }
}

impl View {
    fn apply(&mut self, command: Command) {
        match command {
            Command::AlongPath(by) => self.along_path(by > 0),
            Command::Fold => {
                let around =
                    self.regions.enclosing(self.selected_item()).next().filter(|&id| id > 0);
                around.into_iter().for_each(|id| self.set_open(id, false));
            }
            Command::FoldAll => {
                let open = self.open.contains(&false);
                (1..self.open.len()).for_each(|id| self.set_open(id, open));
            }
            Command::Zoom(by) => {
                self.zoom = self.zoom.saturating_add_signed(by).min(SIZES.len() - 1);
                self.revision += 1;
            }
            _ => {}
        }
    }
}
