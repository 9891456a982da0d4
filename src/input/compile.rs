//! From the user's files to unoptimised bitcode that has their annotations in it.

use tracing::info_span;

use super::c::annotate::{self, Annotations};
use super::c::clang::Compiler;
use super::c::dialect::Dialect;
use super::c::optimise;
use super::c::tokens::Tokens;
use super::c::units::Language;
use super::facts::{Sources, StatedBounds};
use super::{llvm, on_both_cores};
use crate::base::error::{Error, Result};

/// Each file as it is before annotation: preprocessed C, or checked bitcode.
pub struct Texts<'a> {
    pub compilers: Vec<Compiler<'a>>,
    texts: Vec<Vec<u8>>,
    /// Every file that went into them.
    pub sources: Sources,
    /// Those of them that clang read.
    pub included: Vec<std::path::PathBuf>,
}

impl<'a> Texts<'a> {
    pub fn read(compilers: Vec<Compiler<'a>>) -> Result<Self> {
        let _stage = info_span!("preprocess").entered();
        let texts = on_both_cores(&compilers, |compiler| match compiler.unit.language {
            Language::C => agreed_text(compiler),
            _ => optimise::validate(compiler),
        })?;
        let (mut sources, mut included) = (Sources::default(), Vec::new());
        for (Compiler { unit, .. }, text) in compilers.iter().zip(&texts) {
            if unit.language == Language::C {
                for name in Tokens::new(text).files().collect::<std::collections::BTreeSet<_>>() {
                    sources.add(&unit.folder, name);
                    included.push(unit.folder.join(name));
                }
            } else {
                llvm::add_sources(text, &mut sources)?;
            }
        }
        Ok(Self { compilers, texts, sources, included })
    }

    /// The same files with clang's integer types, if nothing says whose they were written for.
    pub fn in_other_dialect(&self) -> Option<Result<Self>> {
        let is_open = |it: &Compiler| it.unit.dialect.is_none() && it.dialect == Dialect::Gcc;
        let other = |compiler: &Compiler<'a>| Compiler { dialect: Dialect::Clang, ..*compiler };
        let compilers = &self.compilers;
        compilers.iter().all(is_open).then(|| Self::read(compilers.iter().map(other).collect()))
    }

    /// A module for each file. `named` says that a function was named, which may be an unused one.
    pub fn compile(
        &self,
        stated: &StatedBounds,
        named: bool,
    ) -> Result<(Vec<Vec<u8>>, Annotations)> {
        let _stage = info_span!("compile").entered();
        let (mut found, mut texts) = (Annotations::default(), Vec::new());
        for (Compiler { unit, .. }, text) in self.compilers.iter().zip(&self.texts) {
            texts.push(match unit.language {
                Language::C => {
                    annotate::annotate(text, &Tokens::new(text), &unit.folder, stated, &mut found)
                }
                _ => text.clone(),
            });
        }
        let named = named || !found.entry_points.is_empty();
        let modules = on_both_cores(&self.compilers, |compiler| match compiler.unit.language {
            Language::C => compiler.compile(&texts[compiler.number], named),
            _ => Ok(texts[compiler.number].clone()),
        })?;
        Ok((modules, found))
    }
}

/// A file's preprocessed text, provided that all of its entries in a database give the same code.
fn agreed_text(compiler: &Compiler) -> Result<Vec<u8>> {
    let (unit, text) = (compiler.unit, compiler.preprocess()?);
    let words = |text: &[u8]| {
        let tokens = Tokens::new(text);
        let words = (0..tokens.tokens.len()).map(|at| tokens.text(at).to_vec());
        words.chain(tokens.pragmas.iter().map(|it| it.text.clone().into())).collect::<Vec<_>>()
    };
    for rival in &unit.rivals {
        let other = Compiler {
            unit: rival,
            dialect: rival.dialect.unwrap_or(compiler.dialect),
            ..*compiler
        };
        let (own, theirs) = (&unit.flags, &rival.flags);
        let same = rival.language == Language::C
            && theirs.refusals.is_empty()
            && (&own.compiler, &own.target) == (&theirs.compiler, &theirs.target)
            && compiler.level() == other.level()
            && words(&text) == words(&other.preprocess()?);
        if !same {
            return Err(Error::input(
                "the compilation database has a second entry for this file, which gives other code",
            )
            .at(unit.name.display())
            .help("keep only the entries of one program, or name the C file alone, with its flags after `--`"));
        }
    }
    Ok(text)
}
