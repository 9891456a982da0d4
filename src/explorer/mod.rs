#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Palette {
    Dark,
}
pub struct Theme;
impl Theme {
    pub fn detect(_: Option<Palette>, _: bool) -> Self {
        Self
    }
}
pub fn run(_: Vec<crate::Options>, _: Theme) -> crate::error::Result<()> {
    Ok(())
}
