% Writes the octave_* files of this folder: octave-cli make_with_octave.m (made with Octave 7.3).
pkg load control
save_header_format_string("# Created by Octave");

A = [0.5 0.1; 0 0.25]; Bw = eye(2); Cy = int32([1 -2]); Dyw = []; Cz = sparse([0 3]); Ts = 0.01;
names = {"A", "Bw", "Cy", "Dyw", "Cz", "Ts"};
save("octave_default.mat", names{:});
save("-zip", "octave_zip.mat", names{:});
save("-v6", "octave_v6.mat", names{:});
save("-v7", "octave_v7.mat", names{:});
save("-binary", "octave_binary.mat", names{:});
save("-hdf5", "octave_hdf5.mat", "Ts");
save("-ascii", "octave_ascii.mat", "A");

model = struct("A", A, "Bw", Bw, "Cy", Cy, "Dyw", 0, "Cz", Cz, "Ts", Ts);
models = [model model]; models(1).A = -A;
save("octave_struct_default.mat", "model");
save("-v7", "octave_struct_v7.mat", "model");
save("octave_structs_default.mat", "models");
save("-v7", "octave_structs_v7.mat", "models");

sys = ss(A, Bw, [1 -2], 0, Ts);
save("octave_ss_default.mat", "sys");
save("-v7", "octave_ss_v7.mat", "sys");

% A whole workspace, with things in it that are no matrices, or that scipy cannot read.
clear model models
note = sprintf("two lines\n# name: A\n# type: scalar\n4"); labels = ["ab"; "cd"]; nothing = "";
cells = {1, "x", A}; gain = 1 + 2i; cube = reshape(1:8, 2, 2, 2); flags = sparse([true false]);
ramp = 0.3:-0.1:0; swap = eye(3)(:, [2 3 1]); whole = int16([1 2 3; 4 5 6]); gaps = [NaN Inf NA];
save -v7 octave_workspace_v7.mat
function handle = capture(A), handle = @(x) A * x; end
handle = capture(7); named = @sin;
save octave_workspace_default.mat

Cy = double(Cy); Bw = full(Bw);
save("-v4", "octave_v4.mat", names{:});

% A user who opens a saved filter and saves it again.
for kind = {"scheduled", "scheduled_scalar", "sampled_foh", "untimed"}
  f = load(["filter_v1_" kind{1} ".mat"]);
  save("-v7", ["octave_resaved_" kind{1} ".mat"], "-struct", "f");
end
save("octave_resaved_untimed_text.mat", "-struct", "f");

% A user who runs one, as the page on files shows.
f = load("filter_v1_discrete.mat");
y = sin((1:6)' * (1:3));
estimate = lsim(ss(f.A, f.B, f.C, f.D, f.dt), y);
save("-v7", "octave_estimate.mat", "y", "estimate");
