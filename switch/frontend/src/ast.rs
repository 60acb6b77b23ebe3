//! The syntax tree that the parser builds and the checker reads.

use std::fmt;
use std::rc::Rc;

use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: Rc<str>,
    pub span: Span,
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The annotations that this compiler acts on. It ignores the others, which are hints to the ASIC's
/// compiler.
#[derive(Clone, Debug, Default)]
pub struct Annotations {
    pub name: Option<String>,
    pub optional: bool,
    pub flexible: bool,
    pub default_only: bool,
    pub presence: bool,
    pub unsupported: bool,
}

#[derive(Debug)]
pub enum Type {
    Bits {
        width: Box<Expr>,
        signed: bool,
    },
    /// A type given by name, which includes `bool`, `int`, `void` and `_`.
    Named {
        name: Name,
        arguments: Vec<Type>,
    },
    /// A header stack: the type of an element, and the stack's size.
    Stack(Box<Type>, Box<Expr>),
}

impl Type {
    pub fn span(&self) -> Span {
        match self {
            Type::Bits { width, .. } => width.span,
            Type::Named { name, .. } => name.span,
            Type::Stack(element, _) => element.span(),
        }
    }
}

#[derive(Debug)]
pub struct Declaration {
    pub annotations: Annotations,
    pub name: Name,
    pub kind: DeclarationKind,
}

#[derive(Debug)]
pub enum DeclarationKind {
    Constant(Type, Expr),
    Variable(Type, Option<Expr>),
    Alias(Type),
    Record {
        header: bool,
        fields: Vec<Member>,
    },
    Enum {
        base: Option<Type>,
        members: Vec<(Name, Option<Expr>)>,
    },
    Errors(Vec<Name>),
    MatchKinds(Vec<Name>),
    Extern {
        type_parameters: Vec<Name>,
        methods: Vec<Declaration>,
    },
    /// A function, a method or a constructor. Only those that the program defines have a body.
    Function(Signature, Option<Vec<Statement>>),
    Action(Vec<Parameter>, Vec<Statement>),
    Table(Table),
    Block(Block),
    Instance {
        of: Type,
        arguments: Vec<Expr>,
        methods: Vec<Declaration>,
    },
}

#[derive(Debug)]
pub struct Member {
    pub annotations: Annotations,
    pub ty: Type,
    pub name: Name,
}

#[derive(Debug)]
pub struct Signature {
    pub returns: Option<Type>,
    pub type_parameters: Vec<Name>,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    None,
    In,
    Out,
    InOut,
}

impl Direction {
    pub fn writes(self) -> bool {
        matches!(self, Direction::Out | Direction::InOut)
    }
}

#[derive(Debug)]
pub struct Parameter {
    pub optional: bool,
    pub direction: Direction,
    pub ty: Type,
    pub name: Name,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BlockKind {
    Parser,
    Control,
    Package,
}

#[derive(Debug)]
pub struct Block {
    pub kind: BlockKind,
    pub signature: Signature,
    pub constructor: Vec<Parameter>,
    pub locals: Vec<Declaration>,
    pub body: BlockBody,
}

#[derive(Debug)]
pub enum BlockBody {
    /// The block is a type that the architecture declares, and has no body.
    None,
    States(Vec<State>),
    Apply(Vec<Statement>),
}

#[derive(Debug)]
pub struct State {
    pub name: Name,
    pub body: Vec<Statement>,
    /// The expressions of `transition select`. A plain transition has none, and has one case that
    /// always matches.
    pub select: Vec<Expr>,
    pub cases: Vec<(Keyset, Name)>,
}

#[derive(Debug)]
pub struct Keyset {
    pub span: Span,
    pub patterns: Vec<Pattern>,
}

#[derive(Debug)]
pub enum Pattern {
    Any,
    Value(Expr),
    Mask(Expr, Expr),
    Range(Expr, Expr),
}

#[derive(Debug, Default)]
pub struct Table {
    pub keys: Vec<Key>,
    pub actions: Vec<ActionUse>,
    pub default: Option<ActionUse>,
    pub default_is_const: bool,
    pub entries: Option<Vec<(Keyset, ActionUse)>>,
    pub size: Option<Expr>,
    /// The externs that the table's properties name, as in `counters = c`.
    pub attached: Vec<Expr>,
}

#[derive(Debug)]
pub struct Key {
    pub expr: Expr,
    pub kind: Name,
    /// The key's name in the control plane.
    pub name: String,
}

#[derive(Debug)]
pub struct ActionUse {
    pub default_only: bool,
    pub name: Name,
    pub arguments: Vec<Expr>,
}

#[derive(Debug)]
pub enum Statement {
    Declare(Box<Declaration>),
    Assign(Expr, Expr),
    Call(Expr),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    /// A case without a body falls through to the next.
    Switch(Expr, Vec<(Pattern, Option<Vec<Statement>>)>),
    Block(Vec<Statement>),
    Return(Span, Option<Expr>),
    Exit(Span),
}

#[derive(Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
}

#[derive(Debug)]
pub enum ExprKind {
    /// An integer literal. `sized` has its width and whether it is signed, if it is written like
    /// `8w1`.
    Integer {
        value: i128,
        sized: Option<(u32, bool)>,
    },
    Bool(bool),
    Name(Name),
    Member(Box<Expr>, Name),
    Index(Box<Expr>, Box<Expr>),
    /// An argument that is given by its name.
    Named(Name, Box<Expr>),
    Slice(Box<Expr>, Box<Expr>, Box<Expr>),
    Call {
        callee: Box<Expr>,
        type_arguments: Vec<Type>,
        arguments: Vec<Expr>,
    },
    List(Vec<(Option<Name>, Expr)>),
    Cast(Type, Box<Expr>),
    Unary(Unary, Box<Expr>),
    Binary(Binary, Box<Expr>, Box<Expr>),
    Choice(Box<Expr>, Box<Expr>, Box<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Not,
    Complement,
    Negate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    BitOr,
    BitXor,
    BitAnd,
    ShiftLeft,
    ShiftRight,
    Concat,
    Add,
    Subtract,
    AddSaturating,
    SubtractSaturating,
    Multiply,
    Divide,
    Remainder,
}

impl Binary {
    pub fn compares(self) -> bool {
        use Binary::*;
        matches!(
            self,
            Equal | NotEqual | Less | LessEqual | Greater | GreaterEqual
        )
    }
}
