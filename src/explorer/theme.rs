//! Colours, and the fall-back to ASCII. Colour is never the only sign of anything.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Style};

/// The terminal's background that colours are chosen for, or no colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Palette {
    Dark,
    Light,
    Mono,
}

impl Palette {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dark => "dark",
            Self::Light => "light",
            Self::Mono => "mono",
        }
    }
}

/// The colours and characters that the panes draw with.
#[derive(Clone, Copy, Debug)]
pub struct Theme {
    pub palette: Palette,
    pub ascii: bool,
}

impl Theme {
    /// What the user has not chosen is taken from `NO_COLOR`, `COLORFGBG` and the locale.
    pub fn detect(palette: Option<Palette>, ascii: bool) -> Self {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let light = variable("COLORFGBG")
            .is_some_and(|colours| colours.ends_with(";15") || colours.ends_with(";7"));
        let found = if variable("NO_COLOR").is_some() {
            Palette::Mono
        } else if light {
            Palette::Light
        } else {
            Palette::Dark
        };
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(variable);
        let ascii = ascii || locale.is_some_and(|locale| !locale.to_lowercase().contains("utf"));
        Self { palette: palette.unwrap_or(found), ascii }
    }

    /// Moves on to the next palette, and after the last switches ASCII.
    pub fn next(&mut self) {
        (self.palette, self.ascii) = match self.palette {
            Palette::Dark => (Palette::Light, self.ascii),
            Palette::Light => (Palette::Mono, self.ascii),
            Palette::Mono => (Palette::Dark, !self.ascii),
        };
    }

    fn colour(self, on_dark: u8, on_light: u8) -> Style {
        match self.palette {
            Palette::Dark => Style::new().fg(Color::Indexed(on_dark)),
            Palette::Light => Style::new().fg(Color::Indexed(on_light)),
            Palette::Mono => Style::new(),
        }
    }

    /// The worst path, and costs on it.
    pub fn path(self) -> Style {
        self.colour(215, 166).bold()
    }

    /// Focus, keys, and the selected cut.
    pub fn accent(self) -> Style {
        self.colour(75, 26).bold()
    }

    /// The longest path, and conditions.
    pub fn other(self) -> Style {
        self.colour(177, 91)
    }

    pub fn good(self) -> Style {
        self.colour(114, 28)
    }

    /// Errors, and what fails a gate.
    pub fn bad(self) -> Style {
        self.colour(203, 160).bold()
    }

    pub fn dim(self) -> Style {
        if self.palette == Palette::Mono { Style::new().dim() } else { self.colour(245, 242) }
    }

    pub fn selected(self, focused: bool) -> Style {
        match (self.palette, focused) {
            (_, true) => Style::new().reversed(),
            (Palette::Dark, _) => Style::new().bg(Color::Indexed(238)).bold(),
            (Palette::Light, _) => Style::new().bg(Color::Indexed(253)).bold(),
            (Palette::Mono, _) => Style::new().underlined(),
        }
    }

    /// A bar of the flame view. Calls are warm and loops cool, and each level differs from the next.
    pub fn frame(self, depth: usize, is_loop: bool, is_selected: bool) -> Style {
        let shades = if is_loop { [110, 116] } else { [215, 222] };
        match self.palette {
            Palette::Mono if is_selected => Style::new().bold().underlined(),
            Palette::Mono => Style::new().reversed(),
            _ if is_selected => Style::new().reversed().bold(),
            _ => Style::new().fg(Color::Indexed(16)).bg(Color::Indexed(shades[depth % 2])),
        }
    }

    pub fn finish(self, buffer: &mut Buffer) {
        for cell in buffer.content.iter_mut().filter(|cell| self.ascii && !cell.symbol().is_ascii())
        {
            cell.set_char(cell.symbol().chars().next().map_or('?', plain));
        }
    }
}

fn plain(symbol: char) -> char {
    match symbol {
        '─' | '╌' | '·' => '-',
        '│' | '╎' => '|',
        '━' | '∈' => '=',
        '═' | '…' => '~',
        '║' => ':',
        '┃' | '┏' | '┓' | '┗' | '┛' | '┣' | '┫' | '┳' | '┻' | '╋' | '█' => {
            '#'
        }
        '\u{2500}'..='\u{257f}' => '+',
        '▸' | '›' | '→' => '>',
        '▾' | '↓' => 'v',
        '≤' | '←' => '<',
        '↑' => '^',
        '×' => 'x',
        '\u{2800}' => ' ',
        '●' | '\u{2801}'..='\u{28ff}' => '*',
        _ => '?',
    }
}
