//! `spec.cache`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{Name, Size};

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct Cache {
    /// Each finder's copy of the index, which takes 13 bytes for each multihash. By default, 10Gi.
    pub finder: CacheVolume,
    /// Each ingester's copy of the keys of signed PUTs. By default, 2Gi.
    pub ingester: CacheVolume,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CacheVolume {
    /// The size of the volume, of which the cache fills at most 85%. What does not fit is read from Postgres.
    pub size: Option<Size>,
    /// Gives each pod a claim of this class, which is deleted with the pod. By default it uses the node's own disk.
    pub storage_class_name: Option<Name>,
}
