//! A function's parameters and result, and how it was compiled.

use std::collections::BTreeSet;

use gimli::{Operation, Reader as _};

use super::{Die, Dwarf, Entry, Reader, TypeReader, Value, is_set};
use crate::program::TypeId;

/// DWARF's numbers for Arm's registers.
const SP: u16 = 13;
const SINGLES: std::ops::Range<u16> = 64..96;
const DOUBLES: std::ops::Range<u16> = 256..272;
/// A parameter of more words than this keeps its registers' names.
const MOST_WORDS: u64 = 64;

/// Where one word of an argument is when the function is entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Core(u8),
    Single(u8),
    /// This many bytes above `sp`.
    Stack(u32),
}

impl std::fmt::Display for Slot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Core(number) => write!(f, "r{number}"),
            Self::Single(number) => write!(f, "s{number}"),
            Self::Stack(offset) => write!(f, "sp+{offset}"),
        }
    }
}

/// A parameter in the source.
#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<String>,
    pub c_type: TypeId,
    /// Where each of its words is on entry, if the compiler says so.
    pub slots: Option<Vec<Slot>>,
    /// It lives in the function's frame throughout, as it does without optimisation.
    pub is_in_frame: bool,
}

/// What a function takes and gives.
#[derive(Clone, Debug)]
pub struct Signature {
    pub arguments: Vec<Argument>,
    pub result: Option<TypeId>,
    pub is_variadic: bool,
    /// False for an old-style C definition, whose arguments are promoted.
    pub is_prototyped: bool,
    /// The optimiser says that it has changed how the function is called.
    pub is_rewritten: bool,
}

/// A source language, as far as it matters here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Cpp,
    Rust,
    Other,
}

/// What made a function's code.
#[derive(Clone, Debug)]
pub struct Compiler {
    pub language: Language,
    pub is_gcc: bool,
    /// For each unit that had a part in it, the flags on record: with `-flto` there are two.
    pub flags: Vec<Vec<String>>,
}

impl Dwarf {
    /// The function whose code starts at `address`.
    pub fn function_at(&self, address: u32) -> Option<Die> {
        let stretch = self.stretch(address.into())?;
        (stretch.addresses.start == u64::from(address)).then_some(stretch.function)
    }

    /// The functions that may have been folded into one of these. GCC leaves only a description
    /// without code, in any unit if it optimised at link time. A linker leaves one of the `aliases`.
    pub fn folded_into(&self, functions: &[Die], aliases: &BTreeSet<String>) -> Vec<Die> {
        let is_linked =
            functions.iter().any(|&it| self.origins(it).any(|(origin, _)| origin.unit != it.unit));
        let own: BTreeSet<_> = functions.iter().map(|die| die.unit).collect();
        let mut found = Vec::new();
        for unit in 0..self.units.len() {
            let is_near = is_linked || own.contains(&unit);
            let Some(index) = (is_near || !aliases.is_empty()).then(|| self.index(unit)).flatten()
            else {
                continue;
            };
            found.extend(index.codeless.iter().filter(|_| is_near));
            let all =
                index.functions.iter().map(|it| it.function).chain(index.dropped.iter().copied());
            found.extend(all.filter(|&it| {
                !aliases.is_empty() && self.name(it).is_some_and(|name| aliases.contains(&name))
            }));
        }
        found
    }

    /// The language and the compiler of a function, or of an inlined copy of one.
    pub fn compiler(&self, function: Die) -> Compiler {
        let mut compiler = Compiler { language: Language::Other, is_gcc: false, flags: Vec::new() };
        for (die, _) in self.origins(function) {
            let Some(root) = self.root(die.unit) else { continue };
            if let Some(Value::Language(language)) = root.attr_value(gimli::DW_AT_language) {
                compiler.language = match language {
                    gimli::DW_LANG_C89
                    | gimli::DW_LANG_C
                    | gimli::DW_LANG_C99
                    | gimli::DW_LANG_C11
                    | gimli::DW_LANG_C17 => Language::C,
                    gimli::DW_LANG_C_plus_plus
                    | gimli::DW_LANG_C_plus_plus_03
                    | gimli::DW_LANG_C_plus_plus_11
                    | gimli::DW_LANG_C_plus_plus_14
                    | gimli::DW_LANG_C_plus_plus_17
                    | gimli::DW_LANG_C_plus_plus_20 => Language::Cpp,
                    gimli::DW_LANG_Rust => Language::Rust,
                    _ => Language::Other,
                };
            }
            let producer = root.attr_value(gimli::DW_AT_producer);
            let producer = producer.and_then(|text| self.text(die.unit, text)).unwrap_or_default();
            compiler.is_gcc |= producer.starts_with("GNU ");
            let flags = producer.split(' ').filter(|word| word.starts_with('-'));
            compiler.flags.push(flags.map(str::to_owned).collect());
        }
        compiler
    }

    /// The start of each function that holds an inlined copy of a function that `wanted` accepts by
    /// its qualified name. It reads all of the debug information.
    pub fn inlined_into(&self, wanted: impl Fn(&str) -> bool) -> Vec<u32> {
        let holds = |stretch: &&super::index::Stretch| {
            let mut calls = self.inlined(stretch).iter();
            calls.any(|call| self.qualified_name(call.copy).is_some_and(|name| wanted(&name)))
        };
        let found = (0..self.units.len()).filter_map(|unit| self.index(unit));
        let found = found.flat_map(|index| &index.functions).filter(holds);
        found.filter_map(|stretch| stretch.addresses.start.try_into().ok()).collect()
    }

    /// The signature of the function at `address`, if it can be read in full.
    pub fn signature(&self, address: u32, types: &mut TypeReader) -> Option<Signature> {
        let function = self.function_at(address)?;
        let is_parameter = |child: &(Die, Entry)| child.1.tag() == gimli::DW_TAG_formal_parameter;
        let own = self.parameters_of(function)?;
        // A copy of an inline function may list its parameters in another order, or only some.
        let mut origins = self.origins(function);
        let source = origins.find(|(_, entry)| !entry.has_attr(gimli::DW_AT_abstract_origin))?;
        let declared = self.parameters_of(source.0)?;
        let (is_gcc, mut arguments) = (self.compiler(function).is_gcc, Vec::new());
        for (die, _) in declared.iter().filter(|child| is_parameter(child)) {
            let c_type = types.type_of(*die)?;
            let copy = own.iter().find(|copy| self.origins(copy.0).any(|origin| origin.0 == *die));
            let location = copy.and_then(|copy| copy.1.attr_value(gimli::DW_AT_location));
            let words = types.types().size(c_type).div_ceil(4);
            let place = Place { dwarf: self, function, words, is_gcc };
            let is_in_frame = location.as_ref().and_then(Value::exprloc_value).is_some_and(|it| {
                let first = place.operation(&mut it.0.clone());
                matches!(
                    first,
                    Some(Operation::FrameOffset { .. } | Operation::RegisterOffset { .. })
                )
            });
            let slots = location.and_then(|location| place.on_entry(location, address));
            arguments.push(Argument { name: self.name(*die), c_type, slots, is_in_frame });
        }
        let convention = self.inherited(function, gimli::DW_AT_calling_convention);
        Some(Signature {
            arguments,
            result: types.type_of(function),
            is_variadic: !declared.iter().all(is_parameter),
            is_prototyped: self.origins(function).any(|it| is_set(&it.1, gimli::DW_AT_prototyped)),
            is_rewritten: convention.is_some(),
        })
    }

    /// The parameters and the `...` of a function, with C++'s parameter packs spelled out.
    fn parameters_of(&self, function: Die) -> Option<Vec<(Die, Entry)>> {
        let mut found = Vec::new();
        for (die, entry) in self.children(function)? {
            match entry.tag() {
                gimli::DW_TAG_formal_parameter | gimli::DW_TAG_unspecified_parameters => {
                    found.push((die, entry));
                }
                gimli::DW_TAG_GNU_formal_parameter_pack => found.extend(self.children(die)?),
                _ => {}
            }
        }
        Some(found)
    }
}

/// Reads the location of one parameter.
struct Place<'a> {
    dwarf: &'a Dwarf,
    function: Die,
    words: u64,
    is_gcc: bool,
}

impl Place<'_> {
    fn operation(&self, expression: &mut Reader) -> Option<Operation<Reader>> {
        Operation::parse(expression, self.dwarf.unit(self.function.unit)?.encoding()).ok()
    }

    fn on_entry(&self, location: Value, address: u32) -> Option<Vec<Slot>> {
        // LLVM's single location holds only once the prologue has put the argument there.
        if let Some(expression) = location.exprloc_value() {
            return self.slots(expression.0).filter(|_| self.is_gcc);
        }
        let unit = self.dwarf.unit(self.function.unit)?;
        let mut list = self.dwarf.sections.attr_locations(unit, location).ok()??;
        let mut entries = std::iter::from_fn(|| list.next().ok().flatten());
        self.slots(entries.find(|entry| entry.range.begin == u64::from(address))?.data.0)
    }

    fn slots(&self, mut expression: Reader) -> Option<Vec<Slot>> {
        let mut slots = Vec::new();
        while !expression.is_empty() && self.words <= MOST_WORDS {
            let first = self.operation(&mut expression)?;
            let words = match expression.is_empty() {
                true if slots.is_empty() => self.words,
                _ => match self.operation(&mut expression)? {
                    Operation::Piece { size_in_bits, bit_offset: None }
                        if size_in_bits % 32 == 0 =>
                    {
                        (size_in_bits / 32).min(MOST_WORDS)
                    }
                    _ => return None,
                },
            };
            for word in 0..words as u16 {
                slots.push(self.slot(&first, word)?);
            }
        }
        (slots.len() as u64 == self.words && self.words > 0).then_some(slots)
    }

    fn slot(&self, start: &Operation<Reader>, word: u16) -> Option<Slot> {
        let stack = |offset: i64| u32::try_from(offset).ok()?.checked_add(4 * u32::from(word));
        match *start {
            Operation::Register { register: gimli::Register(number) } => match number {
                0..4 if word == 0 => Some(Slot::Core(number as u8)),
                _ if SINGLES.contains(&number) && word == 0 => {
                    Some(Slot::Single((number - SINGLES.start) as u8))
                }
                _ if DOUBLES.contains(&number) && word < 2 => {
                    Some(Slot::Single((2 * (number - DOUBLES.start) + word) as u8))
                }
                _ => None,
            },
            // GCC counts from `sp` on entry.
            Operation::FrameOffset { offset } if self.is_gcc => stack(offset).map(Slot::Stack),
            Operation::RegisterOffset { register: gimli::Register(SP), offset, .. }
                if !self.is_gcc =>
            {
                stack(offset).map(Slot::Stack)
            }
            _ => None,
        }
    }
}
