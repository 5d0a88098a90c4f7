//! The key that ends the live view.

/// Ends when `q` is pressed. Only Ctrl-C ends the view if stdin is no terminal, or on other systems.
pub async fn quit() {
    #[cfg(unix)]
    if let Some(keys) = unix::Keys::listen() {
        while !keys.ask_to_quit() {
            tokio::time::sleep(std::time::Duration::from_millis(250)).await;
        }
        return;
    }
    std::future::pending().await
}

#[cfg(unix)]
mod unix {
    use libc::STDIN_FILENO;

    /// The terminal's settings from before, which come back when this is dropped.
    pub struct Keys(libc::termios);

    impl Keys {
        /// There are no keys unless stdin is a terminal.
        pub fn listen() -> Option<Self> {
            // SAFETY: zero is valid for every field, and the call only fills them in.
            let before = unsafe {
                let mut before = std::mem::zeroed();
                (libc::tcgetattr(STDIN_FILENO, &raw mut before) == 0).then_some(before)
            };
            before.map(Self)
        }

        /// Whether `q` was pressed since the last call. It never waits.
        pub fn ask_to_quit(&self) -> bool {
            // A shell sets its own mode after Ctrl-Z, so ours is set each time.
            let mut at_once = self.0;
            at_once.c_lflag &= !(libc::ICANON | libc::ECHO);
            (at_once.c_cc[libc::VMIN], at_once.c_cc[libc::VTIME]) = (0, 0);
            let mut keys = [0u8; 64];
            // SAFETY: the length is that of the buffer.
            set(&at_once)
                && unsafe { libc::read(STDIN_FILENO, keys.as_mut_ptr().cast(), keys.len()) } > 0
                && keys.iter().any(|key| key.eq_ignore_ascii_case(&b'q'))
        }
    }

    impl Drop for Keys {
        fn drop(&mut self) {
            set(&self.0);
        }
    }

    /// Does nothing in a background job, which would be stopped for touching the terminal.
    fn set(settings: &libc::termios) -> bool {
        // SAFETY: the calls only read `settings`.
        unsafe {
            libc::tcgetpgrp(STDIN_FILENO) == libc::getpgrp()
                && libc::tcsetattr(STDIN_FILENO, libc::TCSANOW, settings) == 0
        }
    }
}
