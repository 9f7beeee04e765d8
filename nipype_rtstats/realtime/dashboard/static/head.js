// The run's grid, whose axes the server has turned to point right, anterior and superior.

const AXES = [0, 1, 2];

export class Head {
  constructor({ shape, affine }, bytes) {
    const count = shape[0] * shape[1] * shape[2];
    this.shape = shape;
    this.affine = affine;
    this.positions = new Int32Array(bytes, 0, count);
    this.greys = new Uint8Array(bytes, 4 * count, count);
    this.strides = [1, shape[0], shape[0] * shape[1]];
    this.voxelSize = AXES.map((axis) => Math.hypot(...AXES.map((row) => affine[row][axis])));
    // The corners of the box around the mask.
    this.low = [...shape];
    this.high = [0, 0, 0];
    this.positions.forEach((position, offset) => {
      if (position < 0) return;
      this.#voxelAt(offset).forEach((index, axis) => {
        this.low[axis] = Math.min(this.low[axis], index);
        this.high[axis] = Math.max(this.high[axis], index);
      });
    });
    this.centre = AXES.map((axis) => (this.low[axis] + this.high[axis]) >> 1);
  }

  #voxelAt(offset) {
    return AXES.map((axis) => Math.floor(offset / this.strides[axis]) % this.shape[axis]);
  }

  /** A voxel's position in the mask, or -1. */
  positionOf([i, j, k]) {
    return this.positions[i + j * this.strides[1] + k * this.strides[2]];
  }

  voxelOf(position) {
    return this.#voxelAt(this.positions.indexOf(position));
  }

  millimetres([i, j, k]) {
    return this.affine.slice(0, 3).map((row) => row[0] * i + row[1] * j + row[2] * k + row[3]);
  }
}
