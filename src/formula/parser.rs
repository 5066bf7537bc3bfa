//! Turns tokens into postfix order, by precedence climbing.

use std::ops::Range;

use super::hints::{self, is_keyword_in_any_case};
use super::lexer::{DECIMAL_COMMA, Token, token_at};
use super::operation::{Binary, FUNCTIONS, Operation, Unary};
use super::tensor::{OPERATORS, Operator};
use super::{Result, fault};
use crate::grid::Side;
use crate::text::abridged;

/// How deep brackets, calls, signs and powers may nest.
pub(super) const DEEPEST: usize = 200;

/// A formula in postfix order, which later passes walk without recursion.
pub(crate) struct Syntax<'a> {
    pub(super) items: Vec<(Item<'a>, Range<usize>)>,
}

#[derive(Clone, Copy)]
pub(super) enum Item<'a> {
    Number(f64),
    Name(&'a str),
    Apply(Operation),
    Operator(Operator),
    Data(DataCall<'a>),
    Noise,
    /// Over the domain, or over a side.
    Integral {
        side: Option<Side>,
        is_mean: bool,
    },
    /// An expression and so many coordinates.
    At(usize),
    /// What enters a field through a side.
    Flux(Side),
    /// The maximum over the domain, or the minimum.
    Extreme {
        is_maximum: bool,
    },
    /// Of so many arguments.
    Delta(usize),
    /// So many components in square brackets.
    List(usize),
    Member(&'a str),
    /// What stands between the two sides of an equation.
    Equals,
}

/// The names of a problem that matter to the syntax.
#[derive(Clone, Default)]
pub(crate) struct Vocabulary {
    /// Of all tables, maps and closures, also those that no formula has called yet.
    pub data: Vec<String>,
    pub fields: Vec<String>,
}

/// A call of a table or a map.
#[derive(Clone, Copy)]
pub(crate) struct DataCall<'a> {
    pub name: &'a str,
    pub arity: usize,
    /// Each argument that is just a name.
    pub names: [Option<&'a str>; 3],
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Lowest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Power,
}

impl<'a> Syntax<'a> {
    pub fn parse(text: &'a str, names: &Vocabulary) -> Result<Self> {
        Self::parse_as(text, names, false)
    }

    /// Two formulas with `=` between them.
    pub fn parse_equation(text: &'a str, names: &Vocabulary) -> Result<Self> {
        Self::parse_as(text, names, true)
    }

    fn parse_as(text: &'a str, names: &Vocabulary, is_equation: bool) -> Result<Self> {
        let mut parser = Parser { text, names, token: Token::End, span: 0..0, items: Vec::new(), depth: 0 };
        parser.advance()?;
        if parser.token == Token::End {
            return fault(0..text.len(), "the formula is empty");
        }
        parser.expression(Level::Lowest)?;
        if is_equation && parser.token == Token::End {
            return fault(
                0..text.len(),
                "an equation needs a single `=` between its sides, as in `u_t = laplace(u)`",
            );
        }
        if is_equation && parser.token == Token::Symbol("=") {
            let span = parser.advance()?;
            parser.expression(Level::Lowest)?;
            parser.items.push((Item::Equals, span));
        }
        match parser.token {
            Token::End => Ok(Self { items: parser.items }),
            _ => parser.stray_token(),
        }
    }

    /// The names that the formula refers to, with their places.
    pub fn names(&self) -> impl Iterator<Item = (&'a str, Range<usize>)> {
        self.items.iter().filter_map(|(item, span)| match item {
            Item::Name(name) => Some((*name, span.clone())),
            _ => None,
        })
    }

    pub fn data_calls(&self) -> impl Iterator<Item = DataCall<'a>> {
        self.items.iter().filter_map(|(item, _)| if let Item::Data(call) = item { Some(*call) } else { None })
    }
}

struct Parser<'a, 'd> {
    text: &'a str,
    names: &'d Vocabulary,
    token: Token<'a>,
    span: Range<usize>,
    items: Vec<(Item<'a>, Range<usize>)>,
    depth: usize,
}

impl<'a> Parser<'a, '_> {
    /// Moves on, and returns the place of the token that it leaves.
    fn advance(&mut self) -> Result<Range<usize>> {
        let (token, span) = token_at(self.text, self.span.end)?;
        self.token = token;
        Ok(std::mem::replace(&mut self.span, span))
    }

    /// Reads an operand and every operator that binds more tightly than `floor`.
    fn expression(&mut self, floor: Level) -> Result<()> {
        self.operand()?;
        self.members()?;
        let mut compared = false;
        while let Some((operator, level)) = infix(self.token).filter(|&(_, level)| level > floor) {
            if std::mem::replace(&mut compared, level == Level::Comparison) && compared {
                return fault(self.span.clone(), "comparisons do not chain; write `a < b and b < c`");
            }
            let span = self.advance()?;
            match level {
                // Powers group from the right.
                Level::Power => self.nested(Level::Product)?,
                _ => self.expression(level)?,
            }
            self.items.push((Item::Apply(Operation::Binary(operator)), span));
        }
        Ok(())
    }

    fn nested(&mut self, floor: Level) -> Result<()> {
        if self.depth == DEEPEST {
            return fault(
                self.span.clone(),
                format!("the formula nests deeper than the limit of {DEEPEST} levels"),
            );
        }
        self.depth += 1;
        self.expression(floor)?;
        self.depth -= 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<()> {
        let (token, span) = (self.token, self.advance()?);
        let item = match token {
            Token::Number(number) => Item::Number(number),
            Token::Name(name) if self.token == Token::Symbol("(") => return self.call(name, span),
            Token::Name(name) => Item::Name(name),
            Token::Symbol("(") => {
                return self.nested(Level::Lowest).and_then(|()| self.close(span).map(drop));
            }
            Token::Symbol("[") => return self.vector(span),
            Token::Symbol("+") => return self.nested(Level::Product),
            Token::Symbol("-") => {
                self.nested(Level::Product).map(|()| Item::Apply(Operation::Unary(Unary::Negate)))?
            }
            Token::Symbol("not") => {
                self.nested(Level::And).map(|()| Item::Apply(Operation::Unary(Unary::Not)))?
            }
            Token::Symbol(symbol) => {
                return fault(span, format!("expected a number, a name or `(`, but found `{symbol}`"));
            }
            Token::Member(name) => {
                return fault(span, format!("`.{}` needs a vector before it", abridged(name)));
            }
            Token::End => return fault(span, "the formula ends where a number or a name should follow"),
        };
        self.items.push((item, span));
        Ok(())
    }

    /// Reads the parts that are picked from an operand, as in `grad(v).xy`.
    fn members(&mut self) -> Result<()> {
        while let Token::Member(name) = self.token {
            let span = self.advance()?;
            if self.token == Token::Symbol("(") {
                return fault(span, hints::prefixed_function(name));
            }
            self.items.push((Item::Member(name), span));
        }
        Ok(())
    }

    fn data_call(&mut self, name: &'a str, name_span: Range<usize>) -> Result<()> {
        let (opening, mut call) = (self.span.clone(), DataCall { name, arity: 0, names: [None; 3] });
        while call.arity == 0 || self.token == Token::Symbol(",") {
            let (comma, first) = (self.advance()?, self.items.len());
            if call.arity == call.names.len() {
                return fault(comma, "a map takes at most 3 arguments");
            }
            self.nested(Level::Lowest)?;
            if let [(Item::Name(name), _)] = self.items[first..] {
                call.names[call.arity] = Some(name);
            }
            call.arity += 1;
        }
        let span = name_span.start..self.close(opening)?.end;
        self.items.push((Item::Data(call), span));
        Ok(())
    }

    fn call(&mut self, name: &'a str, name_span: Range<usize>) -> Result<()> {
        if self.names.data.iter().any(|known| known == name) {
            return self.data_call(name, name_span);
        }
        if matches!(name, "integral" | "mean" | "flux") {
            return self.over_side(name, name_span);
        }
        let function = FUNCTIONS.iter().find(|(known, _)| *known == name);
        let (item, expected) = match (function, OPERATORS.iter().find(|(known, _)| *known == name)) {
            (Some(&(_, operation)), _) => (Item::Apply(operation), operation.arity()),
            (_, Some(&(_, operator))) => (Item::Operator(operator), operator.arity()),
            _ if name == "noise" => (Item::Noise, 1),
            _ if name == "at" => (Item::At(0), 0),
            _ if name == "delta" => (Item::Delta(0), 0),
            _ if matches!(name, "maximum" | "minimum") => {
                (Item::Extreme { is_maximum: name == "maximum" }, 1)
            }
            _ => {
                let is_field = self.names.fields.iter().any(|field| field == name);
                return fault(name_span, hints::unknown_function(name, &self.names.data, is_field));
            }
        };
        let (opening, mut arguments, mut decimal_comma) = (self.advance()?, 1, None);
        let mut spaces_its_commas = false;
        self.nested(Level::Lowest)?;
        while self.token == Token::Symbol(",") {
            spaces_its_commas |= self.text[self.span.end..].starts_with(char::is_whitespace);
            decimal_comma = decimal_comma.or(self.decimal_comma());
            self.advance()?;
            self.nested(Level::Lowest)?;
            arguments += 1;
        }
        let span = name_span.start..self.close(opening)?.end;
        let takes_more = matches!(item, Item::Apply(Operation::Binary(Binary::Min | Binary::Max)));
        match decimal_comma {
            _ if matches!(item, Item::At(_)) => self.items.push((Item::At(arguments - 1), span)),
            _ if matches!(item, Item::Delta(_)) => self.items.push((Item::Delta(arguments), span)),
            _ if arguments == expected => self.items.push((item, span)),
            // `max(1,2,3)` has three arguments, but `max(0,5, x)` means a half.
            Some(comma) if arguments > expected && name != "log" && (spaces_its_commas || !takes_more) => {
                return fault(comma, DECIMAL_COMMA);
            }
            _ if takes_more && arguments > expected => {
                self.items.extend((1..arguments).map(|_| (item, span.clone())));
            }
            _ if takes_more => {
                return fault(
                    span,
                    format!(
                        "`{name}` takes 2 arguments or more, not 1; `{name}imum(...)` goes over the domain"
                    ),
                );
            }
            _ => return fault(span, hints::wrong_arity(name, expected, arguments)),
        }
        Ok(())
    }

    /// Reads a call of `integral`, `mean` or `flux`, whose second argument is a side.
    fn over_side(&mut self, name: &str, name_span: Range<usize>) -> Result<()> {
        let (opening, mut side) = (self.advance()?, None);
        self.nested(Level::Lowest)?;
        if self.token == Token::Symbol(",") {
            self.advance()?;
            side = Some(Side::named(&self.text[self.advance()?]));
        }
        let span = name_span.start..self.close(opening)?.end;
        let item = match (name, side) {
            ("flux", Some(side)) => Item::Flux(side),
            ("flux", None) => return fault(span, "`flux` takes a field and a side, as in `flux(u, x_min)`"),
            _ => Item::Integral { side, is_mean: name == "mean" },
        };
        self.items.push((item, span));
        Ok(())
    }

    fn vector(&mut self, opening: Range<usize>) -> Result<()> {
        let mut components = 1;
        self.nested(Level::Lowest)?;
        while self.token == Token::Symbol(",") {
            self.advance()?;
            self.nested(Level::Lowest)?;
            components += 1;
        }
        match self.token {
            Token::Symbol("]") => {
                let span = opening.start..self.advance()?.end;
                self.items.push((Item::List(components), span));
                Ok(())
            }
            Token::End | Token::Symbol(")") => fault(opening, "this `[` is never closed"),
            _ => self.stray_token(),
        }
    }

    fn close(&mut self, opening: Range<usize>) -> Result<Range<usize>> {
        match self.token {
            Token::Symbol(")") => self.advance(),
            Token::End => fault(opening, "this `(` is never closed"),
            _ => self.stray_token(),
        }
    }

    /// The place of the current token, if it is a comma between two digits.
    fn decimal_comma(&self) -> Option<Range<usize>> {
        let digit = |c: char| c.is_ascii_digit();
        let between_digits =
            self.text[..self.span.start].ends_with(digit) && self.text[self.span.end..].starts_with(digit);
        (self.token == Token::Symbol(",") && between_digits).then(|| self.span.clone())
    }

    /// The current token or the operand before it, if it is a keyword but for its case.
    fn miscased_keyword(&self) -> Option<(&'a str, Range<usize>)> {
        match (self.token, self.items.last()) {
            (Token::Name(name), _) if is_keyword_in_any_case(name) => Some((name, self.span.clone())),
            (_, Some((Item::Name(name), span))) if name.eq_ignore_ascii_case("not") => {
                Some((name, span.clone()))
            }
            _ => None,
        }
    }

    /// Whether the current token starts at the `d` of `1d-3`.
    fn is_fortran_exponent(&self) -> bool {
        let (before, rest) = self.text.split_at(self.span.start);
        let exponent =
            rest.strip_prefix(['d', 'D']).map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
        before.ends_with(|c: char| c.is_ascii_digit() || c == '.')
            && exponent.is_some_and(|digits| digits.starts_with(|c: char| c.is_ascii_digit()))
    }

    /// The error for a token that follows a complete operand.
    fn stray_token<T>(&self) -> Result<T> {
        let found = abridged(&self.text[self.span.clone()]);
        if let Some((name, span)) = self.miscased_keyword() {
            return fault(span, hints::lower_case(name));
        }
        let message = match self.token {
            _ if self.is_fortran_exponent() => "write the exponent with `e`, as in `1e-3`".to_owned(),
            _ if self.decimal_comma().is_some() => DECIMAL_COMMA.to_owned(),
            Token::Name("j") if self.text[..self.span.start].ends_with(|c: char| c.is_ascii_digit()) => {
                "the imaginary unit is `i`, as in `2*i`".to_owned()
            }
            Token::Symbol(")") => "this `)` closes nothing".to_owned(),
            Token::Symbol("=") => "a formula cannot contain '=' here; compare with `==`".to_owned(),
            Token::Symbol("(") if self.text[..self.span.start].trim_end().ends_with("^2") => {
                "an operator is missing; multiplication needs `*`, and a function takes no power: write `sin(x)^2`, or `laplace(laplace(u))`".to_owned()
            }
            Token::Symbol("[") => {
                "square brackets make a vector; use round brackets, and `*` for a product. A component is `v.x`".to_owned()
            }
            Token::Symbol("," | "not" | "]") => format!("unexpected `{found}`"),
            _ => format!("an operator is missing before `{found}`; multiplication needs `*`, as in `2*x`"),
        };
        fault(self.span.clone(), message)
    }
}

fn infix(token: Token<'_>) -> Option<(Binary, Level)> {
    let Token::Symbol(symbol) = token else { return None };
    Some(match symbol {
        "or" => (Binary::Or, Level::Or),
        "and" => (Binary::And, Level::And),
        "<" => (Binary::Less, Level::Comparison),
        "<=" => (Binary::LessOrEqual, Level::Comparison),
        ">" => (Binary::Greater, Level::Comparison),
        ">=" => (Binary::GreaterOrEqual, Level::Comparison),
        "==" => (Binary::Equal, Level::Comparison),
        "!=" => (Binary::NotEqual, Level::Comparison),
        "+" => (Binary::Add, Level::Sum),
        "-" => (Binary::Subtract, Level::Sum),
        "*" => (Binary::Multiply, Level::Product),
        "/" => (Binary::Divide, Level::Product),
        "^" | "**" => (Binary::Power, Level::Power),
        _ => return None,
    })
}
