//! Source positions and C types, from debug information.

use std::path::Path;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::raw::Value;
use crate::base::text;
use crate::program::{CType, Field, FileId, Position, Scalar, SourceFile, TypeId, Types, Variable};

#[derive(Default)]
pub struct DebugInfo {
    pub files: IndexVec<FileId, SourceFile>,
    file_ids: FxHashMap<(String, String), FileId>,
    types: Types,
    type_ids: FxHashMap<Value, TypeId>,
    /// Pointers whose target is read later, so that a type never contains itself.
    pointers: Vec<(TypeId, Value)>,
}

/// A field of a printed metadata node. The C API has no getters for most of them.
fn field<'a>(node: &'a str, name: &str) -> Option<&'a str> {
    let start = [format!("({name}: "), format!(" {name}: ")]
        .iter()
        .find_map(|key| Some(node.find(key)? + key.len()))?;
    Some(node[start..].split([',', ')']).next()?.trim_matches('"'))
}

fn bytes(node: &str, name: &str) -> u64 {
    field(node, name).and_then(|bits| bits.parse::<u64>().ok()).unwrap_or(0) / 8
}

/// The operands of debug nodes, by position.
const TYPE: usize = 3;
const ELEMENTS: usize = 4;
const SIGNATURE: usize = 4;
const UNIT: usize = 5;
const RETAINED: usize = 7;

#[derive(Default)]
pub struct Signature {
    pub result: Option<TypeId>,
    pub parameters: Vec<(Option<String>, Option<TypeId>)>,
    pub optimised: Option<bool>,
}

impl DebugInfo {
    pub fn position(&mut self, value: Value) -> Option<Position> {
        let (folder, name, line) = value.location()?;
        let file = *self.file_ids.entry((folder, name)).or_insert_with_key(|(folder, name)| {
            let path = Path::new(folder).join(name);
            let text = path.is_file().then(|| text::read(&path).ok()).flatten().unwrap_or_default();
            self.files.push(SourceFile {
                name: name.clone(),
                path: crate::base::path::real(&path),
                lines: text.lines().map(str::to_owned).collect(),
            })
        });
        Some(Position { file, line })
    }

    pub fn signature(&mut self, function: Value) -> Signature {
        let Some(node) = function.debug_node() else { return Signature::default() };
        let types = node.child(SIGNATURE).and_then(|ty| ty.child(TYPE)).map(Value::children);
        let mut types = types.into_iter().flatten().map(|ty| self.c_type(ty?, 0));
        let result = types.next().flatten();
        let mut parameters: Vec<_> = types.map(|ty| (None, ty)).collect();
        for local in node.child(RETAINED).map(Value::children).into_iter().flatten().flatten() {
            let local = local.print();
            let number = field(&local, "arg").and_then(|n| n.parse::<usize>().ok()?.checked_sub(1));
            if let Some(parameter) = number.and_then(|n| parameters.get_mut(n)) {
                parameter.0 = field(&local, "name").map(str::to_owned);
            }
        }
        let optimised = node.child(UNIT).map(|unit| unit.print().contains("isOptimized: true"));
        Signature { result, parameters, optimised }
    }

    pub fn variable(&mut self, global: Value) -> Option<Variable> {
        let node = global.debug_node()?;
        let (variable, expression) = (node.child(0)?, node.child(1)?.print());
        let offset = match expression.split_once("(DW_OP_LLVM_fragment, ") {
            Some((_, rest)) => rest.split(',').next()?.parse::<u64>().ok()? / 8,
            // The optimiser keeps the variable in some other form.
            None if expression.contains("DW_OP") => return None,
            None => 0,
        };
        let name = field(&variable.print(), "name")?.to_owned();
        Some(Variable { name, c_type: self.c_type(variable.child(TYPE)?, 0)?, offset })
    }

    fn c_type(&mut self, node: Value, depth: usize) -> Option<TypeId> {
        if let Some(&id) = self.type_ids.get(&node) {
            return Some(id);
        } else if depth > 64 {
            return None;
        }
        let text = node.print();
        let size = bytes(&text, "size");
        let base = |this: &mut Self| this.c_type(node.child(TYPE)?, depth + 1);
        let elements = || node.child(ELEMENTS).map(Value::children).into_iter().flatten().flatten();
        let id = match (field(&text, "encoding"), field(&text, "tag").unwrap_or_default()) {
            (Some(encoding), _) if (1..=16).contains(&size) => {
                let name = field(&text, "name")?.to_owned();
                let (signed, float) =
                    (encoding.starts_with("DW_ATE_signed"), encoding == "DW_ATE_float");
                self.types.0.push(CType::Scalar(Scalar { name, size, signed, float }))
            }
            (_, "DW_TAG_pointer_type") => {
                let id = self.types.0.push(CType::Pointer { size, target: None });
                self.pointers.extend(node.child(TYPE).map(|target| (id, target)));
                id
            }
            (_, "DW_TAG_array_type") => {
                let counts: Vec<_> = elements().map(|range| range.child(0)?.bits()).collect();
                counts.into_iter().rev().fold(base(self)?, |element, count| {
                    let count = count.and_then(|count| u32::try_from(count).ok()).unwrap_or(0);
                    self.types.0.push(CType::Array { element, count: count.into() })
                })
            }
            (_, "DW_TAG_structure_type" | "DW_TAG_union_type") => {
                let member = |member: Value| {
                    let text =
                        Some(member.print()).filter(|text| !text.contains("DIFlagBitField"))?;
                    let name = field(&text, "name").unwrap_or_default().to_owned();
                    let c_type = self.c_type(member.child(TYPE)?, depth + 1)?;
                    Some(Field { name, offset: bytes(&text, "offset"), c_type })
                };
                let fields = elements().filter_map(member).collect();
                self.types.0.push(CType::Struct { size, fields })
            }
            // Typedefs, qualifiers and enumerations read as their base.
            _ => base(self).unwrap_or_else(|| self.types.0.push(CType::Unknown)),
        };
        self.type_ids.insert(node, id);
        Some(id)
    }

    pub fn finish(mut self) -> (IndexVec<FileId, SourceFile>, Types) {
        while let Some((id, node)) = self.pointers.pop() {
            let found = self.c_type(node, 0);
            if let CType::Pointer { target, .. } = &mut self.types.0[id] {
                *target = found;
            }
        }
        (self.files, self.types)
    }
}
