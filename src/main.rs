fn main() -> std::process::ExitCode {
    aileron::run()
}
