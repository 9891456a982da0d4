//! A thin view of LLVM values through the C API, for what inkwell does not expose or panics on:
//! constant expressions, debug types, call attributes.
//!
//! The `unsafe` of the front end is all here. It rests on two rules that this private module's
//! users keep: a view is used only while its module lives, and a method named for one kind of
//! value is called after `opcode` or `kind` has shown that kind.

use std::ffi::{CStr, c_char};

use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::debuginfo::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::target::*;
use inkwell::llvm_sys::{
    LLVMAtomicOrdering, LLVMAttributeFunctionIndex, LLVMInlineAsmDialect, LLVMUnnamedAddr,
};
pub use inkwell::llvm_sys::{
    LLVMIntPredicate as IntPredicate, LLVMLinkage as Linkage, LLVMOpcode as Opcode,
    LLVMTypeKind as TypeKind, LLVMValueKind as ValueKind,
};
use inkwell::module::Module;

/// Wraps C functions that take the view's pointer alone.
macro_rules! getters {
    ($($name:ident -> $type:ty = $function:ident $(.$convert:ident)?;)*) => {$(
        pub fn $name(self) -> $type {
            // SAFETY: see the module's rules.
            unsafe { $function(self.0) }$(.$convert())?
        }
    )*};
}

trait Convert<T> {
    fn view(self) -> T;
}

macro_rules! conversions {
    ($($from:ty => $to:ty: $convert:expr;)*) => {$(
        impl Convert<$to> for $from {
            fn view(self) -> $to {
                $convert(self)
            }
        }
    )*};
}

conversions! {
    LLVMBool => bool: |flag| flag != 0;
    LLVMValueRef => Value: Value;
    LLVMValueRef => Option<Value>: |value: LLVMValueRef| (!value.is_null()).then_some(Value(value));
    LLVMValueRef => bool: |value: LLVMValueRef| !value.is_null();
    LLVMTypeRef => Type: Type;
    LLVMBasicBlockRef => Block: Block;
    LLVMBasicBlockRef => Option<Block>: |block: LLVMBasicBlockRef| (!block.is_null()).then_some(Block(block));
    u32 => u64: u64::from;
}

/// # Safety
/// `text` is null or points at `length` bytes.
unsafe fn bytes(text: *const c_char, length: usize) -> Vec<u8> {
    if text.is_null() {
        Vec::new()
    } else {
        unsafe { std::slice::from_raw_parts(text.cast(), length) }.to_vec()
    }
}

/// Calls a C function that returns text and writes its length.
fn string<N: Default + TryInto<usize>>(get: impl FnOnce(&mut N) -> *const c_char) -> String {
    let mut length = N::default();
    let text = get(&mut length);
    // SAFETY: LLVM has just reported the length of this text.
    String::from_utf8_lossy(&unsafe { bytes(text, length.try_into().unwrap_or(0)) }).into_owned()
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value(LLVMValueRef);
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Block(LLVMBasicBlockRef);
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Type(LLVMTypeRef);
#[derive(Clone, Copy)]
pub struct DataLayout(LLVMTargetDataRef);

/// Where an attribute stands on a function or a call.
#[derive(Clone, Copy)]
pub enum Slot {
    Function,
    Parameter(u32),
}

pub fn functions(module: &Module) -> Vec<Value> {
    let first = unsafe { LLVMGetFirstFunction(module.as_mut_ptr()) }.view();
    std::iter::successors(first, |f: &Value| unsafe { LLVMGetNextFunction(f.0) }.view()).collect()
}

pub fn globals(module: &Module) -> Vec<Value> {
    let first = unsafe { LLVMGetFirstGlobal(module.as_mut_ptr()) }.view();
    std::iter::successors(first, |g: &Value| unsafe { LLVMGetNextGlobal(g.0) }.view()).collect()
}

pub fn aliases(module: &Module) -> Vec<Value> {
    let first = unsafe { LLVMGetFirstGlobalAlias(module.as_mut_ptr()) }.view();
    std::iter::successors(first, |a: &Value| unsafe { LLVMGetNextGlobalAlias(a.0) }.view())
        .collect()
}

impl Value {
    getters! {
        kind -> ValueKind = LLVMGetValueKind;
        ty -> Type = LLVMTypeOf.view;
        is_constant -> bool = LLVMIsConstant.view;
        is_zero -> bool = LLVMIsNull.view;
        is_instruction -> bool = LLVMIsAInstruction.view;
        is_declaration -> bool = LLVMIsDeclaration.view;
        is_constant_global -> bool = LLVMIsGlobalConstant.view;
        is_volatile -> bool = LLVMGetVolatile.view;
        is_externally_initialised -> bool = LLVMIsExternallyInitialized.view;
        linkage -> Linkage = LLVMGetLinkage;
        initializer -> Option<Value> = LLVMGetInitializer.view;
        global_type -> Type = LLVMGlobalGetValueType.view;
        aliasee -> Value = LLVMAliasGetAliasee.view;
        allocated_type -> Type = LLVMGetAllocatedType.view;
        indexed_type -> Type = LLVMGetGEPSourceElementType.view;
        alignment -> u64 = LLVMGetAlignment.view;
        callee -> Value = LLVMGetCalledValue.view;
        block -> Block = LLVMGetInstructionParent.view;
        int_predicate -> IntPredicate = LLVMGetICmpPredicate;
        next_instruction -> Option<Value> = LLVMGetNextInstruction.view;
    }

    pub fn name(self) -> String {
        string(|length: &mut usize| unsafe { LLVMGetValueName2(self.0, length) })
    }

    pub fn assembly(self) -> Option<String> {
        (self.kind() == ValueKind::LLVMInlineAsmValueKind).then(|| {
            string(|length: &mut usize| unsafe { LLVMGetInlineAsmAsmString(self.0, length) })
        })
    }

    pub fn section(self) -> Option<String> {
        let section = unsafe { LLVMGetSection(self.0) };
        (!section.is_null())
            .then(|| unsafe { CStr::from_ptr(section) }.to_string_lossy().into_owned())
    }

    pub fn print(self) -> String {
        unsafe {
            let message = LLVMPrintValueToString(self.0);
            let text = CStr::from_ptr(message).to_string_lossy().into_owned();
            LLVMDisposeMessage(message);
            text
        }
    }

    /// Of an instruction or a constant expression.
    pub fn opcode(self) -> Option<Opcode> {
        match self.kind() {
            ValueKind::LLVMInstructionValueKind => {
                Some(unsafe { LLVMGetInstructionOpcode(self.0) })
            }
            ValueKind::LLVMConstantExprValueKind => Some(unsafe { LLVMGetConstOpcode(self.0) }),
            _ => None,
        }
    }

    pub fn operands(self) -> Vec<Value> {
        (0..unsafe { LLVMGetNumOperands(self.0) }.max(0) as u32)
            .filter_map(|n| unsafe { LLVMGetOperand(self.0, n) }.view())
            .collect()
    }

    pub fn arguments(self) -> Vec<Value> {
        self.operands()
            .into_iter()
            .take(unsafe { LLVMGetNumArgOperands(self.0) } as usize)
            .collect()
    }

    pub fn parameters(self) -> Vec<Value> {
        (0..unsafe { LLVMCountParams(self.0) })
            .map(|n| Value(unsafe { LLVMGetParam(self.0, n) }))
            .collect()
    }

    pub fn users(self) -> Vec<Value> {
        let some = |link: LLVMUseRef| (!link.is_null()).then_some(link);
        let uses = std::iter::successors(some(unsafe { LLVMGetFirstUse(self.0) }), |&link| {
            some(unsafe { LLVMGetNextUse(link) })
        });
        uses.map(|link| Value(unsafe { LLVMGetUser(link) })).collect()
    }

    pub fn blocks(self) -> Vec<Block> {
        let first = unsafe { LLVMGetFirstBasicBlock(self.0) }.view();
        std::iter::successors(first, |b: &Block| unsafe { LLVMGetNextBasicBlock(b.0) }.view())
            .collect()
    }

    pub fn successors(self) -> Vec<Block> {
        (0..unsafe { LLVMGetNumSuccessors(self.0) })
            .map(|n| Block(unsafe { LLVMGetSuccessor(self.0, n) }))
            .collect()
    }

    /// A phi's value when control comes from `block`.
    pub fn incoming(self, block: Block) -> Option<Value> {
        let mut all = 0..unsafe { LLVMCountIncoming(self.0) };
        let n = all.find(|&n| unsafe { LLVMGetIncomingBlock(self.0, n) } == block.0)?;
        Some(Value(unsafe { LLVMGetIncomingValue(self.0, n) }))
    }

    /// The path of an `extractvalue` or an `insertvalue`.
    pub fn indices(self) -> Vec<u32> {
        unsafe {
            std::slice::from_raw_parts(LLVMGetIndices(self.0), LLVMGetNumIndices(self.0) as usize)
        }
        .to_vec()
    }

    pub fn element(self, index: u64) -> Option<Value> {
        unsafe { LLVMGetAggregateElement(self.0, u32::try_from(index).ok()?) }.view()
    }

    /// The bits of an integer or float constant of up to 128 bits.
    pub fn bits(self) -> Option<u128> {
        let width = self.ty().scalar_width()?;
        match self.kind() {
            ValueKind::LLVMConstantIntValueKind if width <= 64 => {
                Some(unsafe { LLVMConstIntGetZExtValue(self.0) }.into())
            }
            ValueKind::LLVMConstantIntValueKind => {
                let value: i128 = self.print().rsplit(' ').next()?.parse().ok()?;
                Some(value as u128 & crate::program::mask(width))
            }
            ValueKind::LLVMConstantFPValueKind => unsafe {
                let integer = LLVMIntTypeInContext(LLVMGetTypeContext(self.ty().0), width.into());
                Value(LLVMConstBitCast(self.0, integer)).bits()
            },
            _ => None,
        }
    }

    /// LLVM numbers its float predicates as sets of outcomes, just as `Orders` does.
    pub fn float_predicate(self) -> u8 {
        unsafe { LLVMGetFCmpPredicate(self.0) as u8 }
    }

    pub fn is_fast_math(self) -> bool {
        self.is_instruction()
            && unsafe {
                LLVMCanValueUseFastMathFlags(self.0) != 0 && LLVMGetFastMathFlags(self.0) != 0
            }
    }

    pub fn is_atomic(self) -> bool {
        unsafe { LLVMGetOrdering(self.0) != LLVMAtomicOrdering::LLVMAtomicOrderingNotAtomic }
    }

    fn attribute(self, slot: Slot, name: &str) -> Option<LLVMAttributeRef> {
        let index = match slot {
            Slot::Function => LLVMAttributeFunctionIndex,
            Slot::Parameter(n) => n + 1,
        };
        let attribute = unsafe {
            let kind = LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len());
            if self.is_instruction() {
                LLVMGetCallSiteEnumAttribute(self.0, index, kind)
            } else {
                LLVMGetEnumAttributeAtIndex(self.0, index, kind)
            }
        };
        (!attribute.is_null()).then_some(attribute)
    }

    pub fn has_attribute(self, slot: Slot, name: &str) -> bool {
        self.attribute(slot, name).is_some()
    }

    /// The value of a function's or a call's attribute that holds a number.
    pub fn number_attribute(self, name: &str) -> Option<u64> {
        self.attribute(Slot::Function, name).map(|it| unsafe { LLVMGetEnumAttributeValue(it) })
    }

    /// Whether a global's address means nothing, so that the linker may merge it with an equal one.
    pub fn is_mergeable(self) -> bool {
        unsafe { LLVMGetUnnamedAddress(self.0) == LLVMUnnamedAddr::LLVMGlobalUnnamedAddr }
    }

    pub fn align_attribute(self, parameter: u32) -> u64 {
        let attribute = self.attribute(Slot::Parameter(parameter), "align");
        attribute.map_or(1, |attribute| unsafe { LLVMGetEnumAttributeValue(attribute) })
    }

    pub fn by_value_type(self, parameter: u32) -> Option<Type> {
        let attribute = self.attribute(Slot::Parameter(parameter), "byval")?;
        Some(Type(unsafe { LLVMGetTypeAttributeValue(attribute) }))
    }

    /// The folder, file and line of an instruction or a function.
    pub fn location(self) -> Option<(String, String, u32)> {
        let line = unsafe { LLVMGetDebugLocLine(self.0) };
        (line > 0).then(|| {
            let folder =
                string(|length: &mut u32| unsafe { LLVMGetDebugLocDirectory(self.0, length) });
            (
                folder,
                string(|length: &mut u32| unsafe { LLVMGetDebugLocFilename(self.0, length) }),
                line,
            )
        })
    }

    /// The line of the call, if this instruction was inlined.
    pub fn inlined_at(self) -> Option<u32> {
        let present = |node: LLVMMetadataRef| (!node.is_null()).then_some(node);
        let location = present(unsafe { LLVMInstructionGetDebugLoc(self.0) })?;
        let call = present(unsafe { LLVMDILocationGetInlinedAt(location) })?;
        Some(unsafe { LLVMDILocationGetLine(call) }).filter(|&line| line > 0)
    }

    fn context(self) -> LLVMContextRef {
        unsafe { LLVMGetTypeContext(self.ty().0) }
    }

    /// A function's or a global's `!dbg` node.
    pub fn debug_node(self) -> Option<Value> {
        unsafe {
            let mut count = 0;
            let entries = LLVMGlobalCopyAllMetadata(self.0, &mut count);
            let found =
                (0..count as u32).find(|&n| LLVMValueMetadataEntriesGetKind(entries, n) == 0);
            let node = found.map(|n| LLVMValueMetadataEntriesGetMetadata(entries, n));
            LLVMDisposeValueMetadataEntries(entries);
            node.map(|node| Value(LLVMMetadataAsValue(self.context(), node)))
        }
    }

    /// The line on which the source loop starts, if this terminator is a loop's back edge.
    pub fn loop_line(self) -> Option<u32> {
        let kind = unsafe { LLVMGetMDKindIDInContext(self.context(), c"llvm.loop".as_ptr(), 9) };
        let node: Option<Value> = unsafe { LLVMGetMetadata(self.0, kind) }.view();
        let start = unsafe { LLVMValueAsMetadata(node?.child(1)?.0) };
        matches!(
            unsafe { LLVMGetMetadataKind(start) },
            LLVMMetadataKind::LLVMDILocationMetadataKind
        )
        .then(|| unsafe { LLVMDILocationGetLine(start) })
    }

    /// The operands of a metadata node; none for any other value.
    pub fn children(self) -> Vec<Option<Value>> {
        if unsafe { LLVMIsAMDNode(self.0) }.is_null() {
            return Vec::new();
        }
        let mut all =
            vec![std::ptr::null_mut(); unsafe { LLVMGetMDNodeNumOperands(self.0) } as usize];
        unsafe { LLVMGetMDNodeOperands(self.0, all.as_mut_ptr()) };
        all.into_iter().map(Convert::view).collect()
    }

    pub fn child(self, index: usize) -> Option<Value> {
        *self.children().get(index)?
    }

    /// Takes an instruction's uses away, so that it can be erased.
    pub fn orphan(self) {
        if self.ty().kind() != TypeKind::LLVMVoidTypeKind {
            unsafe { LLVMReplaceAllUsesWith(self.0, LLVMGetPoison(self.ty().0)) };
        }
    }

    /// The instruction has no uses, and no view of it is used again.
    pub fn erase(self) {
        unsafe { LLVMInstructionEraseFromParent(self.0) };
    }

    /// Puts a call of side-effecting inline assembly before this instruction.
    pub fn insert_assembly(self, text: &str, operand: Option<Value>) -> Value {
        let mut args: Vec<_> = operand.iter().map(|value| value.0).collect();
        let mut types: Vec<_> = operand.iter().map(|value| value.ty().0).collect();
        let constraints = if operand.is_some() { "r" } else { "" };
        unsafe {
            let count = args.len() as u32;
            let ty = LLVMFunctionType(
                LLVMVoidTypeInContext(self.context()),
                types.as_mut_ptr(),
                count,
                0,
            );
            let dialect = LLVMInlineAsmDialect::LLVMInlineAsmDialectATT;
            let (code, rules) = (text.as_ptr().cast(), constraints.as_ptr().cast());
            let asm =
                LLVMGetInlineAsm(ty, code, text.len(), rules, constraints.len(), 1, 0, dialect, 0);
            let builder = LLVMCreateBuilderInContext(self.context());
            LLVMPositionBuilderBefore(builder, self.0);
            let call = LLVMBuildCall2(builder, ty, asm, args.as_mut_ptr(), count, c"".as_ptr());
            LLVMDisposeBuilder(builder);
            Value(call)
        }
    }

    pub fn add_call_attribute(self, name: &str, value: u64) {
        unsafe {
            let kind = LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len());
            let attribute = LLVMCreateEnumAttribute(self.context(), kind, value);
            LLVMAddCallSiteAttribute(self.0, LLVMAttributeFunctionIndex, attribute);
        }
    }

    pub fn set_linkage(self, linkage: Linkage) {
        unsafe { LLVMSetLinkage(self.0, linkage) };
    }

    pub fn set_aliasee(self, aliasee: Value) {
        unsafe { LLVMAliasSetAliasee(self.0, aliasee.0) };
    }

    /// Hands a global's name and uses to a new declaration. The definition stays, as a static one.
    pub fn replace_with_declaration(self) {
        let (name, ty) = (self.name(), self.global_type());
        let rename = |value, name: &str| unsafe {
            LLVMSetValueName2(value, name.as_ptr().cast(), name.len());
        };
        rename(self.0, &format!("{name}.overridden"));
        self.set_linkage(Linkage::LLVMInternalLinkage);
        unsafe {
            let module = LLVMGetGlobalParent(self.0);
            let declaration = match ty.kind() {
                TypeKind::LLVMFunctionTypeKind => LLVMAddFunction(module, c"".as_ptr(), ty.0),
                _ => LLVMAddGlobal(module, ty.0, c"".as_ptr()),
            };
            rename(declaration, &name);
            LLVMReplaceAllUsesWith(self.0, declaration);
        }
    }

    /// Gives a global a second, external name.
    pub fn add_alias(self, name: &str) {
        let Ok(name) = std::ffi::CString::new(name) else { return };
        unsafe {
            LLVMAddAlias2(
                LLVMGetGlobalParent(self.0),
                self.global_type().0,
                0,
                self.0,
                name.as_ptr(),
            )
        };
    }
}

impl Block {
    getters! {
        terminator -> Value = LLVMGetBasicBlockTerminator.view;
        function -> Value = LLVMGetBasicBlockParent.view;
        as_value -> Value = LLVMBasicBlockAsValue.view;
    }

    pub fn instructions(self) -> impl Iterator<Item = Value> {
        let first = unsafe { LLVMGetFirstInstruction(self.0) }.view();
        std::iter::successors(first, |value: &Value| value.next_instruction())
    }
}

impl Type {
    getters! {
        kind -> TypeKind = LLVMGetTypeKind;
        is_sized -> bool = LLVMTypeIsSized.view;
        element -> Type = LLVMGetElementType.view;
        length -> u64 = LLVMGetArrayLength2;
    }

    pub fn is_pointer(self) -> bool {
        self.kind() == TypeKind::LLVMPointerTypeKind
    }

    /// `float` or `double`.
    pub fn is_float(self) -> bool {
        matches!(self.kind(), TypeKind::LLVMFloatTypeKind | TypeKind::LLVMDoubleTypeKind)
    }

    /// The width of an integer or float type of up to 128 bits.
    pub fn scalar_width(self) -> Option<u8> {
        match self.kind() {
            TypeKind::LLVMIntegerTypeKind => u8::try_from(unsafe { LLVMGetIntTypeWidth(self.0) })
                .ok()
                .filter(|&width| width <= 128),
            TypeKind::LLVMHalfTypeKind | TypeKind::LLVMBFloatTypeKind => Some(16),
            TypeKind::LLVMFloatTypeKind => Some(32),
            TypeKind::LLVMDoubleTypeKind => Some(64),
            TypeKind::LLVMX86_FP80TypeKind => Some(80),
            TypeKind::LLVMFP128TypeKind => Some(128),
            _ => None,
        }
    }

    pub fn fields(self) -> Vec<Type> {
        (0..unsafe { LLVMCountStructElementTypes(self.0) })
            .map(|n| Type(unsafe { LLVMStructGetTypeAtIndex(self.0, n) }))
            .collect()
    }
}

impl DataLayout {
    pub fn of(module: &Module) -> Self {
        Self(unsafe { LLVMGetModuleDataLayout(module.as_mut_ptr()) })
    }

    pub fn pointer_bytes(self) -> u32 {
        unsafe { LLVMPointerSize(self.0) }
    }

    pub fn is_little_endian(self) -> bool {
        unsafe { LLVMByteOrder(self.0) == LLVMByteOrdering::LLVMLittleEndian }
    }

    /// 0 for a type with no fixed size.
    pub fn size(self, ty: Type) -> u64 {
        let fixed = ty.is_sized() && ty.kind() != TypeKind::LLVMScalableVectorTypeKind;
        if fixed { unsafe { LLVMABISizeOfType(self.0, ty.0) } } else { 0 }
    }

    pub fn field_offset(self, ty: Type, field: usize) -> u64 {
        unsafe { LLVMOffsetOfElement(self.0, ty.0, field as u32) }
    }
}
