// The displacement field u = Σ q · field, as results/fields.py and operators/tissue.py work it out. Lengths are in
// metres, and points are [x, y] from pixel n // 2.

const FIXED_POINT_STEPS = 12,
  DAMPING = 0.7;
const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

class Basis {
  /** From `packed_basis`: 16 bits a value, and a scale for each field. A last field without a name is the start. */
  constructor({ names, shape, pixel_m: pixel, scales, values }) {
    Object.assign(this, { names, shape, pixel, scales, values: new Int16Array(bytesOf(values).buffer) });
  }

  /** Σ weights · fields at a point, bilinearly. Edges are held. */
  sample(weights, [x, y]) {
    const [rows, columns] = this.shape,
      { values } = this;
    const place = (metres, size, count) => Math.min(Math.max(metres / size + (count >> 1), 0), count - 1);
    const column = place(x, this.pixel[1], columns),
      row = place(y, this.pixel[0], rows);
    const left = Math.min(Math.floor(column), columns - 2),
      top = Math.min(Math.floor(row), rows - 2);
    const along = (at) => values[at] + (column - left) * (values[at + 1] - values[at]);
    const sum = [0, 0];
    weights.forEach((weight, field) => {
      for (let axis = 0; weight !== 0 && axis < 2; axis++) {
        const at = ((2 * field + axis) * rows + top) * columns + left;
        const value = along(at) + (row - top) * (along(at + columns) - along(at));
        if (value) sum[axis] += (weight ?? NaN) * this.scales[field] * value;
      }
    });
    return sum;
  }

  /** The weights that pick one field. */
  only(field) {
    return this.scales.map((_, index) => Number(index === field));
  }

  /** How far the tissue that began at `point` has moved. NaN where that is unknown. */
  displacement(q, point) {
    if (this.scales.length === this.names.length) return this.sample(q, point);
    const start = this.sample(this.only(this.names.length), point);
    let moved = [0, 0];
    for (let step = 0; step < FIXED_POINT_STEPS; step++) {
      const here = this.sample(q, [point[0] + moved[0], point[1] + moved[1]]);
      moved = moved.map((value, axis) => value + DAMPING * (here[axis] - start[axis] - value));
      if (!moved.every(known)) break;
    }
    return moved;
  }

  /** Where the tissue that is now at `point` began. */
  origin(q, point) {
    let start = point;
    for (let step = 0; step < 2 * FIXED_POINT_STEPS; step++) {
      const moved = this.displacement(q, start);
      if (!moved.every(known)) break;
      start = start.map((value, axis) => value + DAMPING * (point[axis] - moved[axis] - value));
    }
    return start;
  }
}
