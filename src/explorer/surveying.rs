//! What each command does on the survey, and the way between it and one function.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::app::App;
use super::keys::Command;
use super::project::Project;
use super::sheet::{self, Order, Sheet};
use crate::base::error::{Error, ErrorKind};
use crate::input::demos;

impl App {
    /// Opens an image: on its survey, or on one `function` that the project has.
    pub fn open_image(&mut self, project: Box<dyn Project>, function: Option<&str>) {
        let request = project.request(&[]).ok().map(|request| request.0);
        let is_demo =
            request.iter().flat_map(|it| &it.common.inputs).any(|it| demos::is_firmware(it));
        let named = request
            .into_iter()
            .flat_map(|it| it.named)
            .find(|it| it.function.as_deref() == function);
        self.sheet = Some(Sheet::new(project, self.workers.clone()));
        self.picker = None;
        match named {
            Some(options) => self.open_function(sheet::unhurried(options)),
            None => self.show_survey(),
        }
        if is_demo && self.is_on_survey {
            self.sheet
                .iter_mut()
                .for_each(|sheet| sheet.wanted = Some((demos::FIRMWARE_START.into(), false)));
            self.notice = Some(format!("Try this: {}", demos::ALL[0].try_this));
        }
    }

    fn open_function(&mut self, options: crate::analysis::Options) {
        self.close_function();
        self.is_on_survey = false;
        self.load(options);
    }

    pub(super) fn show_survey(&mut self) {
        self.close_function();
        self.is_on_survey = true;
        self.sheet
            .iter_mut()
            .filter(|it| it.listed.is_none() && it.running.is_none())
            .for_each(Sheet::restart);
    }

    /// A function that was opened on its own is blocked, so the survey asks for its fact.
    pub(super) fn ask_in_survey(&mut self, error: &Error) -> bool {
        let name = self
            .options
            .function
            .clone()
            .filter(|_| error.kind() == ErrorKind::NoBound && self.session.is_none());
        let Some((sheet, name)) = self.sheet.as_mut().filter(|it| it.listed.is_none()).zip(name)
        else {
            return false;
        };
        sheet.wanted = Some((name, true));
        self.show_survey();
        true
    }

    /// Returns whether the key was typed at the prompt, or answered the offer to save.
    pub(super) fn type_fact(&mut self, key: KeyEvent) -> bool {
        let is_front = self.is_on_survey && self.picker.is_none() && self.help.is_none();
        let Some(sheet) = self.sheet.as_mut().filter(|_| is_front) else { return false };
        let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
        if sheet.is_offering && !is_control {
            match key.code {
                KeyCode::Char('y') => self.notice = Some(sheet.save()),
                KeyCode::Char('n') | KeyCode::Esc => {
                    self.notice = Some("Kept until you quit; w saves it.".into())
                }
                code => return code != KeyCode::Char('q'),
            }
            sheet.is_offering = false;
            return true;
        }
        let Some(prompt) = &mut sheet.prompt else { return false };
        match key.code {
            KeyCode::Char('u') if is_control => prompt.text.clear(),
            _ if is_control => return false,
            KeyCode::Char(letter) => prompt.text.push(letter),
            KeyCode::Backspace => _ = prompt.text.pop(),
            KeyCode::Tab | KeyCode::Down => sheet.next_suggestion(1),
            KeyCode::BackTab | KeyCode::Up => sheet.next_suggestion(-1),
            KeyCode::Enter => sheet.submit(),
            KeyCode::Esc => sheet.prompt = None,
            _ => {}
        }
        true
    }

    pub(super) fn apply_to_survey(&mut self, command: Command) {
        let Some(sheet) = self.sheet.as_mut().filter(|it| it.prompt.is_none() && !it.is_offering)
        else {
            return;
        };
        match (command, &mut sheet.notes) {
            (Command::Move(by), Some(scroll)) => *scroll = scroll.saturating_add_signed(by),
            (Command::Notes | Command::Back | Command::Enter, Some(_)) => sheet.notes = None,
            (Command::Notes, _) => sheet.notes = Some(0),
            (Command::Move(by), _) => sheet.select(sheet.cursor.selected.saturating_add_signed(by)),
            (Command::Enter, _) => match sheet.row() {
                Some(row)
                    if row.is_settled && row.high.is_none() && sheet.obstacles().is_empty() =>
                {
                    self.notice = Some(
                        "It never returns. For one pass of its loop, give --from and --to.".into(),
                    );
                }
                Some(row)
                    if row.is_settled
                        && row.blocked.as_ref().is_some_and(|it| it.kind != "time") =>
                {
                    sheet.ask()
                }
                _ => sheet.options().into_iter().for_each(|options| self.open_function(options)),
            },
            (Command::Back, _) if sheet.listed.is_some() && sheet.error.is_some() => {
                sheet.error = None
            }
            (Command::Back, _) => {
                sheet.filter.clear();
                sheet.rearrange();
            }
            (Command::Search, _) => self.typing = Some(String::new()),
            (Command::NextMatch, _) => {
                sheet.filter.clone_from(&self.searched);
                sheet.rearrange();
            }
            (Command::Sort(order), _) => {
                let next =
                    Order::ALL.into_iter().cycle().skip_while(|&it| it != sheet.order).nth(1);
                sheet.order = order.or(next).unwrap_or(sheet.order);
                sheet.rearrange();
                // The top of the new order is what was asked for.
                (sheet.wanted, sheet.cursor.selected) = (None, 0);
            }
            (Command::AllFunctions, _) => sheet.toggle_all(),
            (Command::StateFact, _) => sheet.ask(),
            (Command::SaveFacts | Command::UndoFact, _) if sheet.facts.is_empty() => {
                self.notice = Some("No fact has been typed since the last was saved.".into());
            }
            (Command::SaveFacts, _) => self.notice = Some(sheet.save()),
            (Command::UndoFact, _) => {
                self.notice = sheet.facts.pop().map(|fact| format!("Took back {}.", fact.text));
                sheet.restart();
            }
            (Command::Reload, _) => sheet.restart(),
            (Command::Demos, _) => self.pick_demo(),
            _ => {}
        }
    }
}
