//! Chooses the function to bound.

use std::collections::BTreeSet;

use super::Request;
use crate::base::error::{Error, Result};
use crate::base::text;

/// Who defines and who uses which functions, before inlining blurs it.
#[derive(Default)]
pub struct Outline {
    pub defined: Vec<String>,
    /// Called, or their address taken, by something other than themselves.
    pub used: BTreeSet<String>,
}

impl Outline {
    /// The function to bound, once every function that the request names has been checked.
    /// `marked` are the entry points that pragmas name.
    pub fn entry(&self, request: &Request, marked: &[String]) -> Result<String> {
        request.init.map_or(Ok(()), |init| self.require(init, "--init"))?;
        request.count.map_or(Ok(()), |name| self.countable(name))?;
        self.choose(request.function, marked, request.init)
    }

    /// Checks a function that the user named with `option`.
    fn require(&self, name: &str, option: &str) -> Result<()> {
        match self.defined.iter().filter(|defined| *defined == name).count() {
            1 => Ok(()),
            0 => {
                let help = match text::nearest(name, self.defined.iter().map(String::as_str)) {
                    Some(near) => format!("did you mean `{option} {near}`?"),
                    None if self.defined.is_empty() => "add the file that defines it".into(),
                    None => format!("these are defined: {}", text::some_of(&self.defined, 12)),
                };
                Err(Error::input(format!("no function `{name}` is defined in the input"))
                    .help(help))
            }
            _ => Err(Error::input(format!("several files define a function `{name}`"))
                .help("leave out all of those files but one")),
        }
    }

    fn countable(&self, name: &str) -> Result<()> {
        if name.starts_with("__aeabi_") || matches!(name, "memcpy" | "memmove" | "memset") {
            return Err(Error::no_bound(format!(
                "calls to `{name}` cannot be counted: the compiler adds its own"
            ))
            .help("count a function that only the source calls"));
        }
        if self.used.contains(name) { Ok(()) } else { self.require(name, "--count") }
    }

    fn choose(&self, named: Option<&str>, marked: &[String], init: Option<&str>) -> Result<String> {
        let among = |keep: &dyn Fn(&String) -> bool| -> Vec<String> {
            self.defined.iter().filter(|name| keep(name)).cloned().collect()
        };
        let lists = [
            named.map(str::to_owned).into_iter().collect(),
            among(&|name| marked.contains(name)),
            among(&|name| !self.used.contains(name) && Some(name.as_str()) != init),
            self.defined.clone(),
        ];
        match lists.iter().find(|list| !list.is_empty()).map(Vec::as_slice) {
            Some([only]) => self.require(only, "--function").map(|()| only.clone()),
            Some(several) => {
                let names = text::some_of(several, 40);
                let mut error =
                    Error::input(format!("there are several functions to bound: {names}"))
                        .help(format!("choose one, as in `--function {}`", several[0]));
                let others = among(&|name| !several.contains(name));
                error.choices = several.iter().cloned().chain(others).collect();
                Err(error)
            }
            None => Err(Error::input("the input defines no function").help(
                "add the file that does; a static function that nothing calls needs --function",
            )),
        }
    }
}
