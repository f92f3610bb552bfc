//! Every HTTP route: parse, call, render.
