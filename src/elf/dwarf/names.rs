//! Symbols as the source spells them.

use cpp_demangle::DemangleOptions;

/// A symbol without what a compiler appends to tell copies apart, and that suffix: `.constprop.0`.
pub fn split_suffix(symbol: &str) -> (&str, &str) {
    // Rust's older mangling writes `::` as `..`, and ends in `E`.
    let mangled = symbol.rfind("E.").filter(|_| symbol.starts_with("_ZN") && symbol.contains(".."));
    let whole = symbol.starts_with("_ZN") && symbol.ends_with('E');
    let dot = mangled.map(|end| end + 1).or(symbol.find('.')).filter(|&dot| dot > 0 && !whole);
    symbol.split_at(dot.unwrap_or(symbol.len()))
}

fn spelled(symbol: &str, options: &DemangleOptions) -> String {
    let (name, suffix) = split_suffix(symbol);
    let rust = || {
        let found = rustc_demangle::try_demangle(name).ok()?;
        let (full, short) = (found.to_string(), format!("{found:#}"));
        // A C++ variable in a namespace reads the same in both, and has no hash.
        (name.starts_with("_R") || full != short).then_some(short)
    };
    let cpp = || cpp_demangle::Symbol::new(name).ok()?.demangle_with_options(options).ok();
    let is_mangled = name.starts_with("_Z") || name.starts_with("_R");
    match is_mangled.then(|| rust().or_else(cpp)).flatten() {
        Some(name) => name + suffix,
        None => symbol.into(),
    }
}

/// `Pid::update` or `app::control::step`: without parameters, and without Rust's hash.
pub fn demangled(symbol: &str) -> String {
    spelled(symbol, &DemangleOptions::new().no_params().no_return_type())
}

/// `Pid::update(float)`, which tells overloads apart.
pub fn with_parameters(symbol: &str) -> String {
    spelled(symbol, &DemangleOptions::new().no_return_type())
}

/// Whether `tail` is `name`, or `name` without some of its leading namespaces.
pub fn ends_with(name: &str, tail: &str) -> bool {
    name.strip_suffix(tail).is_some_and(|rest| rest.is_empty() || rest.ends_with("::"))
}
