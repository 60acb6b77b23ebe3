//! A schema in BF Runtime's JSON format. Other clients need every part to be present, even those
//! that we leave empty.

use netlr_control::port;
use netlr_control::schema::{self, MatchKind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const FIELD_CLASS: &str = "$bfrt_field_class";
const REGISTER_DATA: &str = "register_data";
const MATCH_KINDS: [(MatchKind, &str); 4] = [
    (MatchKind::Exact, "Exact"),
    (MatchKind::Ternary, "Ternary"),
    (MatchKind::Lpm, "LPM"),
    (MatchKind::Range, "Range"),
];

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Info {
    pub schema_version: String,
    /// This field is our own addition, so that a software switch is never mistaken for an ASIC.
    pub software_switch: bool,
    pub tables: Vec<Table>,
    pub learn_filters: Vec<Digest>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Table {
    pub name: String,
    pub id: u32,
    table_type: String,
    size: u64,
    annotations: Vec<Value>,
    depends_on: Vec<Value>,
    has_const_default_action: bool,
    pub key: Vec<Field>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub action_specs: Vec<Action>,
    data: Vec<Common>,
    pub supported_operations: Vec<String>,
    attributes: Vec<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Action {
    pub name: String,
    pub id: u32,
    annotations: Vec<Value>,
    pub data: Vec<Field>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Digest {
    name: String,
    pub id: u32,
    annotations: Vec<Value>,
    pub fields: Vec<Field>,
}

/// A data field that every entry has, whatever its action.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Common {
    mandatory: bool,
    read_only: bool,
    singleton: Option<Field>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    oneof: Vec<Field>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Field {
    pub name: String,
    pub id: u32,
    pub repeated: bool,
    mandatory: bool,
    read_only: bool,
    annotations: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    match_type: Option<String>,
    r#type: Type,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Type {
    r#type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    width: Option<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    choices: Vec<String>,
}

fn register_data() -> Value {
    json!({"name": FIELD_CLASS, "value": REGISTER_DATA})
}

impl Field {
    fn new((id, field): (u32, &schema::Field)) -> Self {
        let (name, width, choices) = match &field.kind {
            schema::Type::Bits(bits) => ("bytes".into(), Some(*bits), Vec::new()),
            schema::Type::Integer(bits) => (format!("uint{bits}"), None, Vec::new()),
            schema::Type::Bool => ("bool".into(), None, Vec::new()),
            schema::Type::Name(choices) => ("string".into(), None, choices.clone()),
            schema::Type::Other(name) => (name.clone(), None, Vec::new()),
        };
        Self {
            name: field.name.clone(),
            id,
            repeated: field.repeated,
            annotations: field.in_register.then(register_data).into_iter().collect(),
            r#type: Type {
                r#type: name,
                width,
                choices,
            },
            ..Self::default()
        }
    }

    pub fn kind(&self) -> schema::Type {
        let Type {
            r#type: name,
            width,
            choices,
        } = &self.r#type;
        let integer_bits = name.strip_prefix("uint").and_then(|bits| bits.parse().ok());
        match (name.as_str(), width, integer_bits) {
            ("bytes", Some(bits), _) => schema::Type::Bits(*bits),
            (_, _, Some(bits)) => schema::Type::Integer(bits),
            ("bool", ..) => schema::Type::Bool,
            ("string" | "enum", ..) => schema::Type::Name(choices.clone()),
            _ => schema::Type::Other(name.clone()),
        }
    }

    pub fn in_register(&self) -> bool {
        self.annotations.contains(&register_data())
    }

    fn describe(&self) -> schema::Field {
        let repeated = self.repeated;
        let in_register = self.in_register();
        schema::Field {
            name: self.name.clone(),
            kind: self.kind(),
            repeated,
            in_register,
        }
    }
}

fn numbered(first: u32, fields: &[schema::Field]) -> Vec<Field> {
    (first..).zip(fields).map(Field::new).collect()
}

fn signature(name: &str, fields: &[Field]) -> schema::Signature {
    schema::Signature {
        name: name.into(),
        fields: fields.iter().map(Field::describe).collect(),
    }
}

impl Table {
    pub fn new((id, table): (u32, &schema::Table)) -> Self {
        // These ids are above those of any action's parameters, which count from 1.
        const FIRST_COMMON_ID: u32 = 0x1_0000;
        let key = |(id, (field, kind)): (u32, &(schema::Field, MatchKind))| Field {
            match_type: MATCH_KINDS
                .iter()
                .find(|(known, _)| known == kind)
                .map(|(_, name)| (*name).into()),
            ..Field::new((id, field))
        };
        let action = |(id, action): (u32, &schema::Signature)| Action {
            name: action.name.clone(),
            id,
            annotations: Vec::new(),
            data: numbered(1, &action.fields),
        };
        let common = |field: Field| Common {
            singleton: Some(field),
            ..Common::default()
        };
        let operations: &[&str] = match table.kind.as_str() {
            _ if table.data.is_empty() => &[],
            "Register" | "Counter" => &["Sync"],
            kind if kind.starts_with("Match") => &["SyncCounters", "SyncRegisters"],
            _ => &[],
        };
        let mut attributes = Vec::new();
        if table.name == port::TABLE {
            attributes.push("port_status_notif_cb".into());
        }
        Self {
            name: table.name.clone(),
            id,
            table_type: table.kind.clone(),
            size: table.size,
            has_const_default_action: table.default_is_constant,
            key: (1..).zip(&table.keys).map(key).collect(),
            action_specs: (1..).zip(&table.actions).map(action).collect(),
            data: numbered(FIRST_COMMON_ID, &table.data)
                .into_iter()
                .map(common)
                .collect(),
            supported_operations: operations.iter().map(|name| (*name).into()).collect(),
            attributes,
            ..Self::default()
        }
    }

    /// Returns whether the table is one of the driver's own lists of ports, which the driver
    /// refuses to read from hardware.
    pub fn is_directory(&self) -> bool {
        ["PortStrInfo", "PortHdlInfo", "PortFpIdxInfo"].contains(&self.table_type.as_str())
    }

    pub fn is_in_hardware(&self) -> bool {
        !self.is_directory() && self.name != port::TABLE
    }

    pub fn common_fields(&self) -> impl Iterator<Item = &Field> {
        self.data
            .iter()
            .flat_map(|common| common.singleton.iter().chain(&common.oneof))
    }

    pub fn describe(&self) -> schema::Table {
        let key = |field: &Field| {
            let kind = MATCH_KINDS
                .iter()
                .find(|(_, name)| field.match_type.as_deref() == Some(name));
            (
                field.describe(),
                kind.map_or(MatchKind::Exact, |(kind, _)| *kind),
            )
        };
        schema::Table {
            name: self.name.clone(),
            kind: self.table_type.clone(),
            size: self.size,
            keys: self.key.iter().map(key).collect(),
            actions: self
                .action_specs
                .iter()
                .map(|action| signature(&action.name, &action.data))
                .collect(),
            data: self.common_fields().map(Field::describe).collect(),
            default_is_constant: self.has_const_default_action,
        }
    }
}

impl Digest {
    pub fn new((id, digest): (u32, &schema::Signature)) -> Self {
        Self {
            name: digest.name.clone(),
            id,
            annotations: Vec::new(),
            fields: numbered(1, &digest.fields),
        }
    }

    pub fn describe(&self) -> schema::Signature {
        signature(&self.name, &self.fields)
    }
}
