//! The grammar of formulas, by precedence climbing.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Expr;
use super::operation::{Binary, Unary};
use super::token::{SyntaxError, Token, tokenize};
use crate::text;

/// The deepest nesting of brackets, calls, signs and powers. It bounds the parser's recursion.
pub const MAX_DEPTH: usize = 256;
/// The longest formula, in bytes.
pub const MAX_LENGTH: usize = 1_000_000;

#[derive(Clone, Copy)]
enum Function {
    Unary(Unary),
    Binary(Binary),
    /// Of two or more arguments.
    Fold(Binary),
    If,
}

const FUNCTIONS: [(&str, Function); 23] = [
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("tan", Function::Unary(Unary::Tan)),
    ("asin", Function::Unary(Unary::Asin)),
    ("acos", Function::Unary(Unary::Acos)),
    ("atan", Function::Unary(Unary::Atan)),
    ("atan2", Function::Binary(Binary::Atan2)),
    ("sinh", Function::Unary(Unary::Sinh)),
    ("cosh", Function::Unary(Unary::Cosh)),
    ("tanh", Function::Unary(Unary::Tanh)),
    ("exp", Function::Unary(Unary::Exp)),
    ("log", Function::Unary(Unary::Log)),
    ("log10", Function::Unary(Unary::Log10)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("abs", Function::Unary(Unary::Abs)),
    ("sign", Function::Unary(Unary::Sign)),
    ("min", Function::Fold(Binary::Min)),
    ("max", Function::Fold(Binary::Max)),
    ("floor", Function::Unary(Unary::Floor)),
    ("erf", Function::Unary(Unary::Erf)),
    ("erfc", Function::Unary(Unary::Erfc)),
    ("erfcx", Function::Unary(Unary::Erfcx)),
    ("if", Function::If),
];

fn function(name: &str) -> Option<Function> {
    FUNCTIONS.iter().find(|(known, _)| *known == name).map(|&(_, function)| function)
}

pub fn is_function(name: &str) -> bool {
    function(name).is_some()
}

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Lowest,
    Or,
    And,
    Equality,
    Order,
    Sum,
    Product,
    Prefix,
    Power,
}

fn precedence(symbol: &str) -> Option<Precedence> {
    Some(match symbol {
        "||" => Precedence::Or,
        "&&" => Precedence::And,
        "==" | "!=" => Precedence::Equality,
        "<" | "<=" | ">" | ">=" => Precedence::Order,
        "+" | "-" => Precedence::Sum,
        "*" | "/" => Precedence::Product,
        "^" => Precedence::Power,
        _ => return None,
    })
}

fn not(a: Expr) -> Expr {
    Expr::binary(Binary::Equal, a, 0.0.into())
}

fn combine(symbol: &str, a: Expr, b: Expr) -> Expr {
    match symbol {
        // As choices, so that the left side can guard the right: `x > 0 && log(x) < 1`.
        "||" => Expr::select(a, 1.0.into(), not(not(b))),
        "&&" => Expr::select(a, not(not(b)), 0.0.into()),
        "==" => Expr::binary(Binary::Equal, a, b),
        "!=" => not(Expr::binary(Binary::Equal, a, b)),
        "<" => Expr::binary(Binary::Less, a, b),
        "<=" => Expr::binary(Binary::LessOrEqual, a, b),
        ">" => Expr::binary(Binary::Less, b, a),
        ">=" => Expr::binary(Binary::LessOrEqual, b, a),
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        _ => Expr::binary(Binary::Power, a, b),
    }
}

type Parsed<T = Expr> = Result<T, SyntaxError>;

pub fn parse(text: &str, scope: &BTreeMap<String, Expr>) -> Parsed {
    if text.len() > MAX_LENGTH {
        return Err(SyntaxError::new(format!("the formula is longer than the limit of {MAX_LENGTH} bytes"), 0..0));
    }
    let mut parser = Parser { text, scope, tokens: tokenize(text)?, position: 0, depth: 0 };
    let expr = parser.expression(Precedence::Lowest)?;
    if parser.peek() == Token::End { Ok(expr) } else { Err(parser.expected_operator()) }
}

struct Parser<'a> {
    text: &'a str,
    scope: &'a BTreeMap<String, Expr>,
    tokens: Vec<(Token<'a>, Range<usize>)>,
    position: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.position].0
    }

    fn accept(&mut self, symbol: &'static str) -> bool {
        let found = self.peek() == Token::Symbol(symbol);
        self.position += usize::from(found);
        found
    }

    fn error(&self, position: usize, message: impl Into<String>) -> SyntaxError {
        SyntaxError::new(message, self.tokens[position].1.clone())
    }

    /// Operands joined by operators that bind more tightly than `floor`.
    fn expression(&mut self, floor: Precedence) -> Parsed {
        let mut left = self.operand()?;
        let mut last_compared: Option<Expr> = None;
        while let Token::Symbol(symbol) = self.peek()
            && let Some(level) = precedence(symbol).filter(|&level| level > floor)
        {
            self.position += 1;
            let right =
                if level == Precedence::Power { self.nested(Precedence::Prefix) } else { self.expression(level) }?;
            let compared = (level == Precedence::Order).then(|| right.clone());
            left = match last_compared {
                // `a < b < c` means what it does on paper.
                Some(middle) if compared.is_some() => combine("&&", left, combine(symbol, middle, right)),
                _ => combine(symbol, left, right),
            };
            last_compared = compared;
        }
        Ok(left)
    }

    fn nested(&mut self, floor: Precedence) -> Parsed {
        if self.depth == MAX_DEPTH {
            let message = format!("the formula is nested more than {MAX_DEPTH} deep; name its parts in [define]");
            return Err(self.error(self.position, message));
        }
        self.depth += 1;
        let expr = self.expression(floor);
        self.depth -= 1;
        expr
    }

    fn operand(&mut self) -> Parsed {
        let (at, token) = (self.position, self.peek());
        self.position += 1;
        match token {
            Token::Number(value) => Ok(value.into()),
            Token::Name(name) if self.accept("(") => self.call(name, at),
            Token::Name(name) => self.scope.get(name).cloned().ok_or_else(|| self.unknown_name(name, at)),
            Token::Symbol("-") => Ok(-self.nested(Precedence::Prefix)?),
            Token::Symbol("+") => self.nested(Precedence::Prefix),
            Token::Symbol("!") => self.nested(Precedence::Prefix).map(not),
            Token::Symbol("(") => {
                let inner = self.nested(Precedence::Lowest)?;
                self.close(at).map(|()| inner)
            }
            Token::Symbol(symbol) => Err(self.error(at, format!("expected a number, a name or `(` before `{symbol}`"))),
            Token::End if at == 0 => Err(self.error(at, "the formula is empty")),
            Token::End => Err(self.error(at - 1, "the formula ends too soon: a value must follow this")),
        }
    }

    fn close(&mut self, opening: usize) -> Parsed<()> {
        match self.peek() {
            _ if self.accept(")") => Ok(()),
            Token::End => Err(self.error(opening, "this `(` is never closed; add a `)`")),
            _ => Err(self.expected_operator()),
        }
    }

    fn call(&mut self, name: &str, at: usize) -> Parsed {
        let function = function(name).ok_or_else(|| self.unknown_function(name, at))?;
        let mut arguments = vec![self.nested(Precedence::Lowest)?];
        while self.accept(",") {
            arguments.push(self.nested(Precedence::Lowest)?);
        }
        self.close(at + 1)?;
        match (function, &arguments[..]) {
            (Function::Unary(operation), [x]) => Ok(Expr::unary(operation, x.clone())),
            (Function::Binary(operation), [a, b]) => Ok(Expr::binary(operation, a.clone(), b.clone())),
            (Function::If, [condition, a, b]) => Ok(Expr::select(condition.clone(), a.clone(), b.clone())),
            // More than two arguments could also be a decimal comma, which must not pass for a list.
            (Function::Fold(operation), [first, rest @ ..])
                if rest.len() == 1 || (rest.len() > 1 && self.decimal_comma(at..self.position).is_none()) =>
            {
                Ok(rest.iter().fold(first.clone(), |a, b| Expr::binary(operation, a, b.clone())))
            }
            _ => Err(self.wrong_count(name, function, arguments.len(), at)),
        }
    }

    /// The complaint about the first comma among `positions` that stands directly between two digits.
    fn decimal_comma(&self, mut positions: Range<usize>) -> Option<SyntaxError> {
        positions.find_map(|at| match self.tokens.get(at.checked_sub(1)?..at + 2)? {
            [(Token::Number(_), whole), (Token::Symbol(","), _), (Token::Number(_), fraction)]
                if whole.end + 1 == fraction.start && !self.text[whole.clone()].contains('.') =>
            {
                let (whole, fraction) = (&self.text[whole.clone()], &self.text[fraction.clone()]);
                let advice =
                    format!("write `{whole}.{fraction}` with a point, or put a space after a separating comma");
                Some(self.error(at, format!("`{whole},{fraction}` looks like a decimal comma; {advice}")))
            }
            _ => None,
        })
    }

    fn wrong_count(&self, name: &str, function: Function, count: usize, at: usize) -> SyntaxError {
        let wanted = match function {
            Function::Unary(_) => "1 argument",
            Function::Binary(_) => "2 arguments",
            Function::Fold(_) => "2 or more arguments",
            Function::If => "3 arguments",
        };
        self.decimal_comma(at..self.position)
            .unwrap_or_else(|| self.error(at, format!("`{name}` takes {wanted}, not {count}")))
    }

    fn expected_operator(&self) -> SyntaxError {
        let at = self.position;
        let written = &self.text[self.tokens[at].1.clone()];
        let message = match self.peek() {
            Token::Symbol(")") => "this `)` has no `(` before it".to_owned(),
            Token::Symbol(",") => "a comma can only separate the arguments of a function".to_owned(),
            Token::Name("and") => "`and` is written `&&`".to_owned(),
            Token::Name("or") => "`or` is written `||`".to_owned(),
            Token::Name(name) if !self.scope.contains_key(name) && !is_function(name) => {
                format!("expected an operator before `{name}`; numbers are written without units")
            }
            _ => format!("expected an operator before `{written}`; a product is written with `*`"),
        };
        self.decimal_comma(at..at + 1).unwrap_or_else(|| self.error(at, message))
    }

    fn unknown_name(&self, name: &str, at: usize) -> SyntaxError {
        let advice = match (name, text::nearest(name, self.scope.keys().map(String::as_str))) {
            _ if is_function(name) => return self.error(at, format!("`{name}` is a function: write `{name}(...)`")),
            ("e", _) => "the exponential is written `exp(...)`".to_owned(),
            ("not", _) => "`not` is written `!`".to_owned(),
            (_, Some(near)) => format!("did you mean `{near}`?"),
            (_, None) => "give it a value in [define], or use x, y, z, t or pi".to_owned(),
        };
        self.error(at, format!("unknown name `{name}`; {advice}"))
    }

    fn unknown_function(&self, name: &str, at: usize) -> SyntaxError {
        let known = FUNCTIONS.map(|(name, _)| name);
        let advice = match (name, text::nearest(name, known)) {
            _ if self.scope.contains_key(name) => format!("a product is written `{name}*(...)`"),
            ("ln", _) => "the natural logarithm is `log`".to_owned(),
            ("pow", _) => "a power is written `a^b`".to_owned(),
            (_, Some(near)) => format!("did you mean `{near}`?"),
            (_, None) => format!("the functions are {}", known.join(", ")),
        };
        self.error(at, format!("`{name}` is not a function; {advice}"))
    }
}
