//! A template that reads the fields and methods of a context.
//!
//! askama finds its files by a path from this folder, which rustc then follows from the folder of the
//! macro's user. So both must be as deep, or this crate would not build as a dependency.

macro_rules! template {
    ($context:ty, $name:ident, $path:literal) => {
        #[derive(askama::Template)]
        #[template(path = $path, escape = "none")]
        pub(super) struct $name<'a>(pub &'a $context);

        impl<'a> std::ops::Deref for $name<'a> {
            type Target = $context;

            fn deref(&self) -> &$context {
                self.0
            }
        }
    };
}

pub(in crate::codegen) use template;
