//! Provides the macro that declares the tables of a config file.

/// Declares each struct as a table with camelCase keys, any of which may be left out, and with no
/// other keys.
macro_rules! tables {
    ($(
        $(#[$meta:meta])*
        struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $kind:ty,)* }
    )*) => {$(
        #[derive(Debug, Default, serde::Deserialize, schemars::JsonSchema)]
        #[serde(rename_all = "camelCase", deny_unknown_fields)]
        $(#[$meta])*
        pub struct $name {
            $($(#[$field_meta])* pub $field: Option<$kind>,)*
        }
    )*};
}

pub(super) use tables;
