//! The page and the metrics, over HTTP.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;

use super::Board;

/// The page loads nothing from elsewhere, and runs no script but its own.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; img-src data:";

/// Serves the page at `/`, its figures at `/status.json`, and `/metrics`.
pub async fn serve(listener: TcpListener, board: Arc<Board>) -> std::io::Result<()> {
    let status = async |State(board): State<Arc<Board>>| {
        let status =
            serde_json::json!({"capacity": board.capacity(), "segments": board.segments()});
        reply("application/json", status.to_string())
    };
    let metrics = async |State(board): State<Arc<Board>>| {
        reply(
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
            board.metrics(),
        )
    };
    let routes = Router::new()
        .route(
            "/",
            get(async || reply("text/html; charset=utf-8", include_str!("page.html"))),
        )
        .route(
            "/page.js",
            get(async || reply("text/javascript; charset=utf-8", include_str!("page.js"))),
        )
        .route("/status.json", get(status))
        .route("/metrics", get(metrics));
    axum::serve(listener, routes.with_state(board)).await
}

fn reply(content_type: &'static str, body: impl IntoResponse) -> impl IntoResponse {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, body)
}
