//! Serves a library: its blocks as a trustless gateway, its chain, and its consent to being advertised.

use std::{
    collections::HashMap,
    io,
    sync::{Arc, Mutex, PoisonError},
};

use axum::{
    Router,
    extract::{Path, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use cid::multihash::Multihash;
use tokio::{sync::mpsc, task::spawn_blocking};
use waypost_formats::{Cid, block::parse_cid};
use waypost_retrieval::{
    Block, Error, Source, Want,
    gateway::{self, Query, Refusal},
    inlined,
};

use crate::{CHAIN_FOLDER, CONSENT_FILES, Catalog, Library, library::Revision};

/// The routes. `changed` is sent the root of any content that turns out not to match its files any more.
pub fn routes(library: Library, changed: mpsc::Sender<Cid>) -> Router {
    let consent = format!("{}\n", library.peer());
    let router = CONSENT_FILES
        .iter()
        .fold(Router::new(), |router, path| router.route(&format!("/{path}"), get(consent.clone())));
    router
        .route("/ipfs/{*path}", get(content))
        .route(&format!("/{CHAIN_FOLDER}/{{name}}"), get(chain_file))
        .layer(middleware::from_fn(allow_any_origin))
        .with_state(Shelves(Arc::new(Shared { library, changed, index: Mutex::default() })))
}

async fn content(State(shelves): State<Shelves>, target: Uri, headers: HeaderMap) -> Result<Response, Refusal> {
    gateway::respond(&Query::parse(&target, &headers)?, shelves).await
}

async fn chain_file(State(Shelves(shared)): State<Shelves>, Path(name): Path<String>) -> Response {
    let name = match parse_cid(&name) {
        Ok(cid) => cid.to_string(),
        Err(_) if name == "head" => name,
        Err(error) => return (StatusCode::BAD_REQUEST, error.to_string()).into_response(),
    };
    let is_head = name == "head";
    let headers = [(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-cache")];
    match spawn_blocking(move || shared.library.chain.file(&name)).await {
        Ok(Ok(Some(bytes))) => (headers, bytes).into_response(),
        Ok(Ok(None)) if is_head => StatusCode::NO_CONTENT.into_response(),
        Ok(Ok(None)) => StatusCode::NOT_FOUND.into_response(),
        _ => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

/// Everything here is public, and clients in web pages verify it themselves.
async fn allow_any_origin(request: Request, next: Next) -> Response {
    let is_preflight = request.method() == Method::OPTIONS;
    let mut response = if is_preflight { StatusCode::NO_CONTENT.into_response() } else { next.run(request).await };
    for name in [header::ACCESS_CONTROL_ALLOW_ORIGIN, header::ACCESS_CONTROL_ALLOW_HEADERS] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    response
}

#[derive(Clone)]
struct Shelves(Arc<Shared>);

struct Shared {
    library: Library,
    changed: mpsc::Sender<Cid>,
    index: Mutex<Arc<Index>>,
}

#[derive(Default)]
struct Index {
    revision: Revision,
    catalogs: Vec<Catalog>,
    /// A catalog and a place among its blocks, for each catalog that has the block.
    places: HashMap<Multihash<64>, Vec<(usize, usize)>>,
}

impl Source for Shelves {
    async fn block(&mut self, Want { cid, .. }: Want) -> waypost_retrieval::Result<Block> {
        if let Some(block) = inlined(&cid) {
            return Ok(block);
        }
        let shared = Arc::clone(&self.0);
        // The cause may name local paths, which are not the client's business.
        let found = spawn_blocking(move || shared.read(&cid)).await.ok().and_then(Result::ok);
        let found = found.ok_or_else(|| io::Error::other("the provider cannot read its files just now"))?;
        found.ok_or_else(|| Error::NotFound(format!("{cid} is not provided here")))
    }
}

impl Shared {
    fn read(&self, cid: &Cid) -> anyhow::Result<Option<Block>> {
        let index = self.current_index()?;
        for &(catalog, place) in index.places.get(cid.hash()).into_iter().flatten() {
            let catalog = &index.catalogs[catalog];
            match catalog.read(&catalog.blocks[place])? {
                Some(bytes) => return Ok(Some(Block::Memory(bytes))),
                // If the queue is full, the next request for this block says it again.
                None => drop(self.changed.try_send(catalog.root)),
            }
        }
        Ok(None)
    }

    fn current_index(&self) -> anyhow::Result<Arc<Index>> {
        let mut index = self.index.lock().unwrap_or_else(PoisonError::into_inner);
        let revision = self.library.revision()?;
        if index.revision != revision {
            let (catalogs, mut places) = (self.library.catalogs()?, HashMap::<_, Vec<_>>::new());
            for (number, catalog) in catalogs.iter().enumerate() {
                for (place, location) in catalog.blocks.iter().enumerate() {
                    places.entry(*location.cid.hash()).or_default().push((number, place));
                }
            }
            *index = Arc::new(Index { revision, catalogs, places });
        }
        Ok(Arc::clone(&index))
    }
}
